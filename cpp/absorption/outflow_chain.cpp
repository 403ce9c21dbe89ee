#include "absorption/outflow_chain.hpp"

#include <numeric>

#include "core/simd.hpp"

namespace balcore {
namespace {

enum Lane : Index {
  anything,
  no_trough,
  no_low,
  no_broad_low,
  no_broad_fast,
  no_hidden,
  leading_anything,
  leading_no_trough,
  lanes
};

constexpr double each_depth = 1.0 / outflow_depths;
constexpr double large = 1e100;  // a lane's weights are divided by this as they near it

// 1 in each lane but those named.
template <class V, class... Lanes>
BALCORE_INLINE V all_but(Index first, Lanes... named) {
  V mask;
  for (Index i = 0; i < simd::lanes<V>; ++i) mask[i] = ((first + i != named) && ...);
  return mask;
}

// One kind's weights, after some of its depths are drawn afresh. Returns their sum.
template <class V>
BALCORE_INLINE V redrawn(const V* before, double redraw, V* after) {
  V total{};
  for (Index d = 0; d < outflow_depths; ++d) total += before[d];
  const V fresh = total * (redraw * each_depth);
  for (Index d = 0; d < outflow_depths; ++d) after[d] = (1 - redraw) * before[d] + fresh;
  return total;
}

}  // namespace

void OutflowChain::weigh_steps(const IonEvidence& evidence, const OutflowRule& rule) {
  using Ions = simd::Vector<float, outflow_ions * sizeof(float)>;
  const Index fitting = std::max<Index>(bins_ - rule.step + 1, 0);
  steps_.resize(bins_);
  std::fill(steps_.begin() + fitting, steps_.end(), Step{});  // these would pass the last bin
  simd::dispatch([&, rule, fitting, steps = steps_.data()](auto) BALCORE_KERNEL {
    for (Index t = 0; t < fitting; ++t) {
      Ions at[outflow_depths];
      for (Ions& each : at) each = simd::all<Ions>(1);
      bool seen = false;
      for (Index b = t; b < t + rule.step; ++b) {
        seen |= evidence.has_data(b, leading_ion);
        for (Index d = 0; d < outflow_depths; ++d) {
          at[d] *= simd::load<Ions>(evidence.of(d) + b * outflow_ions);
        }
      }
      Step& step = steps[t];
      step.seen = seen;
      step.hidden = t >= rule.step && rule.counted[t] && !seen && !steps[t - rule.step].seen;
      Ions no_deeper{};
#pragma GCC unroll 16
      for (Index d = 0; d < outflow_depths; ++d) {
        no_deeper += at[d];
        const Ions mean = no_deeper * (1 / static_cast<float>(d + 1));
        const double one = mean[Index{first_low_ion}], other = mean[Index{second_low_ion}];
        const double present = mean[Index{partner_ion}], leading = at[d][Index{leading_ion}];
        const double partner = rule.no_partner[d] + (1 - rule.no_partner[d]) * present;
        const double lows = rule.lone_low * (one + other) + (1 - 2 * rule.lone_low) * one * other;
        const double shown = (1 - rule.swallowed) * leading;
        step.joint[high + d] = leading * partner;
        step.joint[low + d] = shown * partner * lows + rule.swallowed * present * one * other;
        step.joint[fast + d] = seen ? at[d][Index{partner_ion}] : 0;
        step.alone[high + d] = leading;
        step.alone[low + d] = shown + rule.swallowed;
        step.alone[fast + d] = seen;
      }
    }
  });
}

Absences OutflowChain::run(const IonEvidence& evidence, Index bins, const OutflowRule& rule) {
  bins_ = bins;
  weigh_steps(evidence, rule);
  ending_.resize(bins + 1);
  starting_.resize(bins);
  double totals[lanes], powers[lanes] = {};  // each lane's evidence is total * large^power

  simd::dispatch([&, rule](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<double, bytes>;
    constexpr Index width = simd::lanes<V>;
    const double stay = 1 - rule.leave;
    for (Index first = 0; first < lanes; first += width) {
      const V troughs = all_but<V>(first, no_trough, leading_no_trough);
      const V lows = troughs * all_but<V>(first, no_low);
      const V broad_lows = all_but<V>(first, no_broad_low) * rule.stay_low;
      const V broad_fasts = all_but<V>(first, no_broad_fast) * stay;
      const V hiddens = all_but<V>(first, no_hidden) * stay;
      const V joint = all_but<V>(first, leading_anything, leading_no_trough), alone = 1 - joint;

      // The steps that are under way, by the bin at which each will end, in a ring.
      pending_.assign(rule.step * clear * width, 0);
      V open = simd::all<V>(1);
      for (Index t = 0, slot = 0;; ++t, slot = slot + 1 < rule.step ? slot + 1 : 0) {
        double* const ring = &pending_[slot * clear * width];
        V ended[clear], kept[clear], next[clear], absorbed{};
#pragma GCC unroll 32
        for (Index s = 0; s < clear; ++s) ended[s] = simd::load<V>(ring + s * width);
#pragma GCC unroll 16
        for (Index kind = 0; kind < clear; kind += outflow_depths) {
          absorbed += redrawn(ended + kind, rule.redraw, kept + kind);
        }
        if (first == anything) {
#pragma GCC unroll 32
          for (Index s = 0; s < clear; ++s) ending_[t][s] = ended[s][0];
          ending_[t][clear] = open[0];
        }
        if (t == bins) {
          simd::store(totals + first, open + absorbed);
          break;
        }

        const Step& step = steps_[t];
        const V going_on = step.hidden ? hiddens : simd::all<V>(stay);
        const V entering = open * (rule.enter * each_depth);
        for (Index d = 0; d < outflow_depths; ++d) {
          const V from_high = entering + going_on * kept[high + d];
          const V from_low = going_on * kept[low + d];
          const double turn = rule.turn_low(t, d);
          next[high + d] = troughs * (from_high * (1 - turn) + from_low * (1 - rule.stay_low));
          next[low + d] = lows * (from_high * turn + from_low * broad_lows);
          next[fast + d] = open * (rule.enter_fast * each_depth) + broad_fasts * kept[fast + d];
        }
        open = open * (1 - rule.enter - rule.enter_fast) + absorbed * rule.leave;
        if (first == anything) {
#pragma GCC unroll 32
          for (Index s = 0; s < clear; ++s) starting_[t][s] = next[s][0];
          starting_[t][clear] = open[0];
        }

        V total = open;
#pragma GCC unroll 32
        for (Index s = 0; s < clear; ++s) {
          next[s] *= joint * step.joint[s] + alone * step.alone[s];
          simd::store(ring + s * width, next[s]);
          total += next[s];
        }

        if (simd::sum(total) < large * lanes) continue;
        for (Index i = 0; i < width; ++i) {
          if (total[i] < large) continue;
          open[i] /= large;
          for (Index s = 0; s < rule.step * clear; ++s) pending_[s * width + i] /= large;
          ++powers[first + i];
        }
      }
    }
  });

  const auto share = [&](Lane lane, Lane of = anything) {
    return std::min(totals[lane] / totals[of] * std::pow(large, powers[lane] - powers[of]), 1.0);
  };
  return {share(no_trough),     share(no_low),    share(no_broad_low),
          share(no_broad_fast), share(no_hidden), share(leading_no_trough, leading_anything)};
}

// Backwards, each state's posterior is shared among the states that lead to it, by their weights.
Span<const float> OutflowChain::low_profile(const OutflowRule& rule) {
  profile_.assign(bins_, 0);
  posterior_.assign(bins_ + rule.step, {});
  const double total = std::accumulate(ending_[bins_].begin(), ending_[bins_].end(), 0.0);
  for (Index s = 0; s <= clear; ++s) posterior_[bins_][s] = ending_[bins_][s] / total;

  for (Index t = bins_ - 1; t >= 0; --t) {
    States pull;
    for (Index s = 0; s <= clear; ++s) {
      const double later = posterior_[t + (s == clear ? 1 : rule.step)][s];
      pull[s] = later > 0 ? later / starting_[t][s] : 0;
    }
    double going_on[clear], kept[clear], in_low = 0;
    for (Index d = 0; d < outflow_depths; ++d) {
      const double turn = rule.turn_low(t, d);
      going_on[high + d] = (1 - turn) * pull[high + d] + turn * pull[low + d];
      going_on[low + d] = (1 - rule.stay_low) * pull[high + d] + rule.stay_low * pull[low + d];
      going_on[fast + d] = pull[fast + d];
      in_low += posterior_[t + rule.step][low + d];
    }
    const double highs = redrawn(going_on + high, rule.redraw, kept + high);
    const double fasts = redrawn(going_on + fast, rule.redraw, kept + fast);
    redrawn(going_on + low, rule.redraw, kept + low);
    for (Index s = 0; s < clear; ++s) {
      posterior_[t][s] = ending_[t][s] * ((1 - rule.leave) * kept[s] + rule.leave * pull[clear]);
    }
    posterior_[t][clear] =
        ending_[t][clear] * ((1 - rule.enter - rule.enter_fast) * pull[clear] +
                             (rule.enter * highs + rule.enter_fast * fasts) * each_depth);
    for (Index b = t; b < std::min(t + rule.step, bins_); ++b) {
      profile_[b] += static_cast<float>(in_low);
    }
  }
  return profile_;
}

}  // namespace balcore
