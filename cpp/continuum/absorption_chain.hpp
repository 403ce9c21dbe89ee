// The joint fit's hidden Markov model: which bins of a whole spectrum are absorbed.
//
// In state s, flux over model is  transmission[s] + t sqrt(1 / precision + width[s]^2),  where t
// follows Student's distribution. The forward-backward algorithm gives each bin's posterior, with
// the states in the lanes of a vector.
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

struct AbsorptionChain {
  std::array<float, chain_states> transmission, width, start;
  // (zones, from, to) and (zones, to, from). A zone is a kind of place, such as the blue of a line.
  simd::Buffer<float> forwards, backwards;
};

class ForwardBackward {
 public:
  // Returns ln of the likelihood of all the bins, less the sum of ln(precision) / 2.
  double run(const AbsorptionChain& chain,
             Span<const std::uint8_t> zone,        // (bins,) a multiple of simd::block
             Span<const float> ratio,              // (bins,) flux over model
             Span<const float> precision,          // (bins,) of the ratio; 0 if there are no data
             Span<const std::uint8_t> unabsorbed,  // (bins,) not 0 where it is known to be clear
             Span<float> clear,                    // (bins,) out: probability of the first state
             Span<float> narrow);                  // (bins,) out: and of the last

 private:
  simd::Buffer<float> likelihood_, before_, after_;  // (bins, states)
};

}  // namespace balcore
