#include "continuum/absorption_chain.hpp"

namespace balcore {
namespace {

// Beliefs are scaled back to a sum of 1 this often, before least_likelihood can make them vanish.
constexpr Index rescale_every = 4;
constexpr Index square = chain_states * chain_states;

// As many states as a register holds.
template <int bytes>
using Part = simd::Vector<float, std::min<int>(bytes, chain_states * sizeof(float))>;

// out = belief * matrix. Two sums halve the chain of additions that each bin waits for.
template <class V>
BALCORE_INLINE void propagate(const float* belief, const float* matrix, V* out) {
  for (Index s = 0; s < chain_states; s += simd::lanes<V>) {
    V sums[2] = {};
#pragma GCC unroll 8
    for (Index from = 0; from < chain_states; ++from)
      sums[from % 2] += belief[from] * simd::load<V>(matrix + from * chain_states + s);
    *out++ = sums[0] + sums[1];
  }
}

// Divides a belief by the sum of the one that it came from, which is ready sooner than its own.
template <class V, Index parts>
BALCORE_INLINE float rescale(V (&belief)[parts], const float* source) {
  V all = simd::load<V>(source);
  for (Index p = 1; p < parts; ++p) all += simd::load<V>(source + p * simd::lanes<V>);
  const auto total = static_cast<float>(simd::sum(all));
  for (V& part : belief) part *= 1 / total;
  return total;
}

template <class V>
BALCORE_INLINE void likelihoods(const AbsorptionChain& chain, float ratio, float precision,
                                float* out) {
  static_assert(noise_freedom == 7);
  // Absorption cannot explain flux above the model, so there the states' own scatter is no help.
  const float below = ratio < 1 ? precision : 0;
  for (Index s = 0; s < chain_states; s += simd::lanes<V>) {
    const V miss = ratio - simd::load<V>(&chain.transmission[s]);
    const V width = simd::load<V>(&chain.width[s]), variance = 1 + below * width * width;
    const V spread = variance + precision * (1 / noise_freedom) * miss * miss;
    const V squared = spread * spread;
    simd::store(out + s,
                variance * variance * variance * simd::sqrt(variance) / (squared * squared) +
                    least_likelihood);
  }
}

}  // namespace

double ForwardBackward::run(const AbsorptionChain& chain, Span<const std::uint8_t> zone,
                            Span<const float> ratio, Span<const float> precision,
                            Span<const std::uint8_t> unabsorbed, Span<float> clear,
                            Span<float> narrow) {
  const Index n = ratio.size();
  for (auto* values : {&likelihood_, &before_, &after_}) values->resize(n * chain_states);
  double log_likelihood = 0;

  simd::dispatch([=, &chain, &log_likelihood, likelihood = likelihood_.data(),
                  before = before_.data(), after = after_.data(), forwards = chain.forwards.data(),
                  backwards = chain.backwards.data()](auto bytes) BALCORE_KERNEL {
    using V = Part<bytes>;
    constexpr Index lanes = simd::lanes<V>, parts = chain_states / lanes;
    const auto observe = [&](Index b) BALCORE_KERNEL {
      float* const out = likelihood + b * chain_states;
      likelihoods<V>(chain, ratio[b], precision[b], out);
      if (unabsorbed[b]) std::fill(out + 1, out + chain_states, 0.0f), out[0] = 1;
    };

    // Each pass is one long chain of dependent steps, so the two take turns, and the likelihoods
    // are worked out in the waits.
    V expected[parts], ahead[parts];
    for (Index p = 0; p < parts; ++p) {
      expected[p] = simd::load<V>(&chain.start[p * lanes]);
      ahead[p] = simd::all<V>(1);
    }
    double product = 1;
    for (Index b = 0, r = n - 1; b < n; ++b, --r) {
      if (b < r) observe(b), observe(r);
      alignas(32) float seen[chain_states];
      for (Index p = 0; p < parts; ++p) {
        const Index up = b * chain_states + p * lanes, down = r * chain_states + p * lanes;
        simd::store(before + up, expected[p] * simd::load<V>(likelihood + up));
        simd::store(after + down, ahead[p]);
        simd::store(seen + p * lanes, ahead[p] * simd::load<V>(likelihood + down));
      }
      asm volatile("" : : "r"(seen) : "memory");  // a load spreads a value faster than a shuffle
      propagate(before + b * chain_states, forwards + zone[b] * square, expected);
      propagate(seen, backwards + zone[std::max<Index>(r - 1, 0)] * square, ahead);
      if ((b + 1) % rescale_every) continue;
      product *= rescale(expected, before + b * chain_states);
      rescale(ahead, seen);
      if (product < 1e-200) log_likelihood += std::log(std::exchange(product, 1));
    }
    log_likelihood += std::log(product);

    for (Index b = 0; b < n; b += lanes) {
      V each[lanes] = {}, first, last;
      for (Index i = 0; i < lanes; ++i) {
        const Index at = (b + i) * chain_states, end = at + chain_states - 1;
        // Both factors may be tiny, so one is first raised.
        constexpr float raised = 0x1p60f;
        for (Index s = 0; s < chain_states; s += lanes)
          each[i] += raised * simd::load<V>(before + at + s) * simd::load<V>(after + at + s);
        first[i] = raised * before[at] * after[at];
        last[i] = raised * before[end] * after[end];
      }
      const V inverse = 1 / simd::sums(each);
      simd::store(&clear[b], first * inverse);
      simd::store(&narrow[b], last * inverse);
    }
  });
  return log_likelihood;
}

}  // namespace balcore
