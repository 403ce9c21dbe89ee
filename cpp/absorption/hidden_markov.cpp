#include "absorption/hidden_markov.hpp"

#include <algorithm>

namespace balcore {
namespace {

// No bin counts for more than 2^40 against a state. That bounds the influence of one wild pixel,
// and keeps every product clear of subnormal numbers.
constexpr float most_evidence = 40;
constexpr float half_log2_e = 0.72134752f;
constexpr Index rounds = paths_at_once / trial_continua;

// 2^x, for x from -most_evidence to most_evidence, to five parts in a thousand. Read as a float,
// the whole number (x + 127) * 2^23 is 2^floor(x) * m, where m - 1 is the fraction of x.
template <class V>
BALCORE_INLINE V two_to_the(const V& x) {
  const auto bits = simd::convert<std::int32_t>(
      simd::max(x, simd::all<V>(-most_evidence)) * 0x1p23f + 127 * 0x1p23f);
  const V m = reinterpret_cast<V>((bits & 0x7fffff) | 0x3f800000);
  return reinterpret_cast<V>(bits) * (1.45681f + m * (-0.69117f + m * 0.23164f));
}

// The likelihood of each state, relative to the best that any transmission could have.
template <class V>
BALCORE_INLINE void likelihoods(const Bin& bin, const Chain& chain, const V& shifts, V* like) {
  const V continuum = simd::max(1 + shifts * bin.continuum_error, simd::all<V>(0.5f));
  const V best =
      simd::min(simd::max(simd::all<V>(bin.ratio), chain.transmission[narrow_line - 1] * continuum),
                chain.transmission[0] * continuum);
  const float weight = half_log2_e * bin.weight;
  const V square = simd::all<V>(-weight), linear = 2 * weight * (bin.ratio - best);
  V absorbing{};
#pragma GCC unroll 16
  for (Index s = 0; s < narrow_line; ++s) {
    const V miss = (s == weak ? bin.weak_transmission : chain.transmission[s]) * continuum - best;
    like[s] = two_to_the(miss * (linear + square * miss));
    if (s >= first_absorbing) absorbing += like[s];
  }
  like[narrow_line] = absorbing * (1 / static_cast<float>(narrow_line - first_absorbing));
}

// The transitions, with the troughs' depths pooled as a source.
struct Flows {
  explicit Flows(const Chain& chain) {
    for (Index s = 0; s < states; ++s) {
      from_trough[s] = chain.transition[s == first_absorbing ? s + 1 : first_absorbing][s];
      staying[s] = chain.transition[s][s] - from_trough[s];
    }
  }

  float from_trough[states];
  float staying[states];  // what a trough's depth passes to itself, beyond that
};

template <class V>
BALCORE_INLINE void predict(const Chain& chain, const Flows& flows, const V* belief, V* expected) {
  V troughs = belief[first_absorbing];
#pragma GCC unroll 16
  for (Index r = first_absorbing + 1; r < narrow_line; ++r) troughs += belief[r];
#pragma GCC unroll 16
  for (Index s = 0; s < states; ++s) {
    V total = chain.transition[narrow_line][s] * belief[narrow_line];
    for (Index r = 0; r < first_absorbing; ++r) total += chain.transition[r][s] * belief[r];
    if (s >= first_absorbing && s < narrow_line) total += flows.staying[s] * belief[s];
    expected[s] = total + flows.from_trough[s] * troughs;
  }
}

// The transpose of `predict`: for each state, the sum of `after` over where it may lead.
template <class V>
BALCORE_INLINE void retrodict(const Chain& chain, const Flows& flows, const V* after, V* before) {
  V from_trough{}, from_clear{}, from_weak{}, from_narrow{};
#pragma GCC unroll 16
  for (Index s = 0; s < states; ++s) {
    from_trough += flows.from_trough[s] * after[s];
    from_clear += chain.transition[0][s] * after[s];
    from_weak += chain.transition[weak][s] * after[s];
    from_narrow += chain.transition[narrow_line][s] * after[s];
  }
  before[0] = from_clear, before[weak] = from_weak, before[narrow_line] = from_narrow;
#pragma GCC unroll 16
  for (Index r = first_absorbing; r < narrow_line; ++r)
    before[r] = from_trough + flows.staying[r] * after[r];
}

// In [0, 1), from the top bits of a linear congruential generator (Steele and Vigna 2022).
template <class V>
BALCORE_INLINE V uniform(simd::Like<std::uint32_t, V>& seed) {
  seed = seed * 0xadb4a92du + 1;
  return reinterpret_cast<V>(seed >> 9 | 0x3f800000) - 1;
}

// Backward sampling: replaces each path's state with the one before. The odds of a state are its
// belief (the forward pass's probability) times its probability of leading to the one that follows.
// The rounds are interleaved, since each step of one has to wait for the step before.
template <class V>
BALCORE_INLINE void step_back(const float* belief, const float (&leads_to)[states][simd::block],
                              simd::Like<std::uint32_t, V>* seed, simd::Integers<V>* state) {
  V cumulative[states][rounds], uniform_draw[rounds] = {};
#pragma GCC unroll 16
  for (Index s = 0; s < states; ++s) {
    for (Index r = 0; r < rounds; ++r) {
      V probability;
      simd::look_up(leads_to[s], state[r], probability);
      cumulative[s][r] = uniform_draw[r] +=
          probability * simd::load<V>(belief + s * trial_continua);
    }
  }
  for (Index r = 0; r < rounds; ++r) {
    uniform_draw[r] *= uniform<V>(seed[r]);
    state[r] = simd::Integers<V>{};
  }
#pragma GCC unroll 16
  for (Index s = 0; s + 1 < states; ++s) {
    for (Index r = 0; r < rounds; ++r)
      state[r] = simd::if_less(cumulative[s][r], uniform_draw[r], state[r] + 1, state[r]);
  }
}

}  // namespace

// The estimate sums, over windows and depths, the prior probability that such a trough starts there
// times the likelihood ratio of the window's mean. It ignores troughs that end too soon, and other
// causes of low flux, so it is nearly always too high.
std::pair<Index, Index> plausible_part(Span<const Bin> bins, Index length, const Chain& chain,
                                       float negligible, simd::Buffer<float>& scratch) {
  const Index n = bins.size(), windows = n - length + 1, row = n + simd::block;
  if (windows <= 0) return {0, 0};
  scratch.assign(4 * row, 0);
  float *const weights = scratch.data(), *const deficits = weights + row,
               *const errors = deficits + row, *const probabilities = errors + row;
  for (Index t = 0; t < n; ++t) {
    weights[t] = bins[t].weight;
    deficits[t] = bins[t].weight * (1 - bins[t].ratio);
    errors[t] = bins[t].weight * bins[t].continuum_error;
  }
  const float highest = *std::max_element(chain.shifts.begin(), chain.shifts.end());

  simd::dispatch([=, &chain](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    for (Index t = 0; t < windows; t += simd::lanes<Floats>) {
      Floats weight{}, deficit{}, error{}, total{};
      for (Index u = t; u < t + length; ++u) {
        weight += simd::load<Floats>(weights + u);
        deficit += simd::load<Floats>(deficits + u);
        error += simd::load<Floats>(errors + u);
      }
      const Floats place = simd::counting<Floats>() + static_cast<float>(t);
      for (Index s = first_absorbing; s < narrow_line; ++s) {
        // A higher continuum favours a trough: on average, and at most, by these.
        const float depth = 1 - chain.transmission[s];
        const Floats sigma_of_evidence = depth * error;
        const Floats raised =
            simd::min(sigma_of_evidence * sigma_of_evidence / 2, highest * sigma_of_evidence);
        const Floats evidence = 2 * half_log2_e * (depth * (deficit - depth / 2 * weight) + raised);
        // In the first window, the trough may have started before the bins do.
        const Floats prior =
            simd::if_less(place, simd::all<Floats>(1), simd::all<Floats>(chain.start[s]),
                          simd::all<Floats>(chain.transition[0][s]));
        total += prior * two_to_the(simd::min(evidence, simd::all<Floats>(most_evidence)));
      }
      simd::store(probabilities + t, total);
    }
  });

  Index first = 0, last = windows;
  for (float passed = 0; first < last && (passed += probabilities[first]) < negligible;) ++first;
  if (first == last) return {0, 0};
  for (float passed = 0; last > first + 1 && (passed += probabilities[last - 1]) < negligible;)
    --last;
  return {std::max<Index>(first - length, 0), std::min(last - 1 + 2 * length, n)};
}

void Posterior::filter(Span<const Bin> bins, const Chain& chain) {
  bins_ = bins.size();
  belief_.resize(std::max<std::size_t>(belief_.size(), bins_ * states * trial_continua));
  paths_.resize(std::max<std::size_t>(paths_.size(), bins_ * paths_at_once));

  simd::dispatch(
      [bins, chain, flows = Flows(chain), beliefs = belief_.data()](auto bytes) BALCORE_KERNEL {
        using Floats = simd::Vector<float, bytes>;
        for (Index lane = 0; lane < trial_continua; lane += simd::lanes<Floats>) {
          const Floats shifts = simd::load<Floats>(&chain.shifts[lane]);
          Floats expected[states], scale = simd::all<Floats>(1);
          for (Index s = 0; s < states; ++s) expected[s] = simd::all<Floats>(chain.start[s]);
          for (Index t = 0; t < bins.size(); ++t) {
            Floats belief[states], total{};
            likelihoods(bins[t], chain, shifts, belief);
#pragma GCC unroll 16
            for (Index s = 0; s < states; ++s) {
              total += belief[s] = belief[s] * expected[s] * scale;
              simd::store(beliefs + (t * states + s) * trial_continua + lane, belief[s]);
            }
            // The next bin applies it, so that the prediction need not wait for the division.
            scale = 1 / total;
            predict(chain, flows, belief, expected);
          }
        }
      });
}

// P(r at t | all) = belief(r) * sum over s of transition[r][s] * P(s at t + 1 | all) / expected(s),
// where `expected` is what the belief at t predicts for t + 1.
void Posterior::smooth(const Chain& chain, Span<float> absorbed) const {
  std::fill(absorbed.begin(), absorbed.end(), 0.0f);
  simd::dispatch([absorbed, chain, flows = Flows(chain), bins = bins_,
                  beliefs = belief_.data()](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    for (Index lane = 0; lane < trial_continua; lane += simd::lanes<Floats>) {
      Floats posterior[states] = {};
      for (Index t = bins - 1; t >= 0; --t) {
        Floats belief[states], factor[states];
#pragma GCC unroll 16
        for (Index s = 0; s < states; ++s)
          belief[s] = simd::load<Floats>(beliefs + (t * states + s) * trial_continua + lane);
        if (t == bins - 1) {
          Floats total{};
          for (Index s = 0; s < states; ++s) total += belief[s];
          for (Index s = 0; s < states; ++s) factor[s] = 1 / total;
        } else {
          Floats expected[states];
          predict(chain, flows, belief, expected);
#pragma GCC unroll 16
          for (Index s = 0; s < states; ++s) posterior[s] /= expected[s];
          retrodict(chain, flows, posterior, factor);
        }
#pragma GCC unroll 16
        for (Index s = 0; s < states; ++s) posterior[s] = belief[s] * factor[s];
        Floats absorbing{};
#pragma GCC unroll 16
        for (Index s = first_absorbing; s < states; ++s) absorbing += posterior[s];
        absorbed[t] += simd::sum(absorbing) / trial_continua;
      }
    }
  });
}

void Posterior::draw(const Chain& chain, Random& random) {
  // One more state, to which all lead alike, stands for what follows the last bin.
  alignas(64) float leads_to[states][simd::block] = {};
  for (Index s = 0; s < states; ++s) {
    std::copy_n(chain.transition[s].begin(), states, leads_to[s]);
    leads_to[s][states] = 1;
  }
  std::uint32_t seeds[paths_at_once];
  for (std::uint32_t& seed : seeds) seed = random.bits();

  simd::dispatch([&, bins = static_cast<std::int32_t>(bins_), beliefs = belief_.data(),
                  paths = paths_.data()](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    using Integers = simd::Integers<Floats>;
    using Words = simd::Like<std::uint32_t, Floats>;
    const Integers zero{};
    for (Index lane = 0; lane < trial_continua; lane += simd::lanes<Floats>) {
      Words seed[rounds];
      Integers state[rounds], code[rounds], run[rounds] = {}, longest[rounds] = {};
      for (Index r = 0; r < rounds; ++r) {
        seed[r] = simd::load<Words>(seeds + r * trial_continua + lane);
        code[r] = state[r] = simd::all<Integers>(states);
      }
      for (std::int32_t t = bins - 1; t >= 0; --t) {
        step_back<Floats>(beliefs + t * states * trial_continua + lane, leads_to, seed, state);
        for (Index r = 0; r < rounds; ++r) {
          const Integers changed = (code[r] ^ state[r]) & ((1 << state_bits) - 1);
          code[r] = simd::if_less(zero, changed, (t + 1) << state_bits | state[r], code[r]);
          simd::store(paths + t * paths_at_once + r * trial_continua + lane, code[r]);
          run[r] = simd::if_less(state[r], simd::all<Integers>(first_absorbing), zero, run[r] + 1);
          longest[r] = simd::max(longest[r], run[r]);
        }
      }
      for (Index r = 0; r < rounds; ++r)
        simd::store(&longest_[r * trial_continua + lane], longest[r]);
    }
  });
}

}  // namespace balcore
