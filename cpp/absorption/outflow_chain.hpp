// A semi-Markov model of an outflow whose ions absorb at the same velocities.
//
// The chain runs from fast to slow. It is clear for one bin at a time, or for a step of several
// bins it is in one of three kinds of trough, at one of the depths:
//
//   high   the leading ion has that depth; its partner is no deeper, or is absent
//   low    the same, and one or both of the low ions absorb too, no deeper
//   fast   only the partner's range has that depth: it is the leading ion, at a far higher speed.
//          That can be told from a high trough only where the leading ion has data
//
// A step can start at any bin. Each lane of the forward pass forbids one event, so its evidence
// over that of the lane which forbids none is the probability that the event happens nowhere.
#pragma once

#include "absorption/ion_evidence.hpp"
#include "core/buffer.hpp"

namespace balcore {

struct OutflowRule {
  Index step;  // bins
  // Probabilities for one clear bin:
  double enter, enter_fast;
  // And for one step:
  double leave;
  double redraw;  // of the depth
  double stay_low;
  Matrix<const double> turn_low;                  // (bins, depths) for a step that starts there
  std::array<double, outflow_depths> no_partner;  // by depth
  double lone_low;                                // that a given one of the low ions is absent
  // That a low step shows in all the other ions, but the continuum was fitted through the leading
  // ion's trough.
  double swallowed;
  Span<const std::uint8_t> counted;  // (bins,) the steps that meet here are at the index's speeds
};

// The probability that each event happens at no velocity. One less that would lose its precision
// where the event is nearly certain.
struct Absences {
  double trough;      // high or low
  double low;         // one step, or more
  double broad_low;   // two steps in a row
  double broad_fast;  // likewise
  double hidden;      // two counted steps of high or low, where the leading ion has no data
  double leading;     // as `trough`, but by the leading ion's data alone
};

class OutflowChain {
 public:
  Absences run(const IonEvidence& evidence, Index bins, const OutflowRule& rule);

  // After `run`: the probability that each bin is in a low trough.
  Span<const float> low_profile(const OutflowRule& rule);

 private:
  static constexpr Index high = 0, low = outflow_depths, fast = 2 * low, clear = 3 * low;
  using States = std::array<double, clear + 1>;

  struct Step {
    std::array<double, clear> joint, alone;  // evidence: of all the ions, and of the leading one
    bool seen;                               // the leading ion has data
    bool hidden;  // it has none here nor in the step before, and they are counted
  };

  void weigh_steps(const IonEvidence& evidence, const OutflowRule& rule);

  Index bins_ = 0;
  std::vector<Step> steps_;  // by the bin that each starts at
  // At each bin's fast edge, for the lane that forbids nothing: the weight of each state that ends
  // there, and of each that starts there. The two share a scale.
  std::vector<States> ending_, starting_;
  std::vector<States> posterior_;  // of each state that ends there
  simd::Buffer<double> pending_;
  std::vector<float> profile_;
};

}  // namespace balcore
