// The joint fit's hidden Markov model: which bins of a whole spectrum are absorbed.
//
// In state s, flux over model is  transmission[s] + t sqrt(1 / precision + width[s]^2),  where t
// follows Student's distribution. The forward-backward algorithm gives each bin's posterior.
//
// The spectrum is cut into pieces, one to a vector lane. A piece starts from where its neighbour
// ended, so each pass is repeated until those ends settle. The chain forgets in less than a piece,
// and so that is soon.
#pragma once

#include <array>

#include "core/simd.hpp"

namespace balcore {

// The first state is clear and the last a narrow line. Those between are the depths of a trough.
inline constexpr Index chain_states = 8;
// Of the noise. With 7, the density is a fourth power and needs no logarithm.
inline constexpr float noise_freedom = 7;
// Added to every likelihood, whose peak is 1, so that a wild bin favours no state.
inline constexpr float least_likelihood = 1e-5f;

// Probabilities for one bin. Those of reaching a trough are for each of its depths.
struct SharedRates {
  float redraw;                      // from one depth to another
  float enter_narrow, leave_narrow;  // from the clear state, and to it
};

struct AbsorptionChain {
  std::array<float, chain_states> transmission, start;
  float trough_width, narrow_width;  // the clear state has none
  SharedRates rates;
  // (bins,) into a trough from either other state, and from a trough to the clear one
  simd::Buffer<float> enter, leave;
};

class ForwardBackward {
 public:
  // For the chain's bins from `first` on. Each piece must get a multiple of 4.
  void prepare(const AbsorptionChain& chain, Index first,
               Span<const std::uint8_t> unabsorbed);  // (bins,) not 0 where known to be clear

  // Returns ln of the likelihood of all the bins, less the sum of ln(precision) / 2.
  double run(Span<const float> ratio,      // (bins,) flux over model
             Span<const float> precision,  // (bins,) of the ratio; 0 if there are no data
             Span<float> clear,            // (bins,) out: probability of the first state
             Span<float> narrow);          // (bins,) out: and of the last

  static constexpr Index pieces = simd::block;
  // What each piece starts from, or ends with.
  using Ends = std::array<std::array<float, pieces>, chain_states>;

 private:
  void observe();
  Ends forwards(const Ends& starts, Index from);
  Ends backwards(const Ends& starts, Index from);

  const AbsorptionChain* chain_;
  Span<const std::uint8_t> unabsorbed_;
  Index length_;  // bins in a piece
  // Each is (length, pieces).
  simd::Buffer<float> enter_, leave_, ratio_, precision_;
  simd::Buffer<float> before_clear_, before_narrow_;  // beliefs, given the bins so far
  simd::Buffer<float> scale_;                         // what brought their sum back to 1
  simd::Buffer<float> clear_, narrow_;                // and given all the bins
  simd::Buffer<float> likelihood_;                    // (length, states, pieces)
  Ends predicted_;
  std::array<float, pieces> log_likelihood_;
};

}  // namespace balcore
