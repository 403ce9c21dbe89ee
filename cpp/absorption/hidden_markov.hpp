// A hidden Markov model of the noise-free transmission along a spectrum.
//
// Each bin is in one of a few states, each with its own transmission. The forward pass runs for
// several trial continua at once, one to a vector lane. Paths are then drawn backwards from the
// exact posterior, again one to a lane.
#pragma once

#include <array>

#include "core/random.hpp"
#include "core/simd.hpp"

namespace balcore {

// The clear and the weak state make no trough. Then come the troughs' depths, and last a narrow
// line, each of whose bins has any of those depths.
inline constexpr Index states = 10, weak = 1, first_absorbing = 2, narrow_line = states - 1;
inline constexpr Index trial_continua = 16;  // the recipe must ask for this many
static_assert(trial_continua % simd::block == 0, "the trial continua must fill whole vectors");
inline constexpr Index paths_at_once = 4 * trial_continua;

struct Chain {
  std::array<float, narrow_line> transmission;  // falling
  std::array<float, states> start;
  // [from][to], all positive. The troughs' depths are alike in their probabilities of going
  // elsewhere.
  std::array<std::array<float, states>, states> transition;
  std::array<float, trial_continua> shifts;  // of the continuum, in sigmas
};

struct Bin {
  float ratio;
  float weight;             // 0 for a bin with no data
  float continuum_error;    // fractional
  float weak_transmission;  // in place of the chain's, since it may vary
};

// Bins [start, stop) share one state.
struct Segment {
  Index start, stop, state;
};

// The bins [start, stop) that may hold `length` absorbing bins in a row, with that many more on
// each side. A quick estimate, on the high side, puts the probability in what is left at each end
// below `negligible`. The part is empty if that holds for them all.
std::pair<Index, Index> plausible_part(Span<const Bin> bins, Index length, const Chain& chain,
                                       float negligible, simd::Buffer<float>& scratch);

class Posterior {
 public:
  void filter(Span<const Bin> bins, const Chain& chain);

  // After `filter`: given all the bins, the probability that each is in an absorbing state. It is
  // the mean over the trial continua.
  void smooth(const Chain& chain, Span<float> absorbed) const;  // (bins,) out

  // Draws paths_at_once new paths. Path p is for the trial continuum p % trial_continua.
  void draw(const Chain& chain, Random& random);

  // The most absorbing bins that a path has in a row.
  Index longest_run(Index path) const { return longest_[path]; }

  // The part of a path from bin `start` to its next change of state.
  Segment segment(Index path, Index start) const {
    const std::int32_t code = paths_[start * paths_at_once + path];
    return {start, code >> state_bits, code & ((1 << state_bits) - 1)};
  }

 private:
  static constexpr int state_bits = 4;

  Index bins_ = 0;
  // (bins, states, trial_continua) in proportion to P(state | this bin and those before)
  simd::Buffer<float> belief_;
  simd::Buffer<std::int32_t> paths_;  // (bins, paths_at_once) each segment's stop and state
  std::array<std::int32_t, paths_at_once> longest_;
};

}  // namespace balcore
