#include "absorption/bal_probability.hpp"

#include <numeric>

#include "core/parallel.hpp"
#include "spectra/medians.hpp"

namespace balcore {
namespace {

constexpr double one_sigma_tail = 0.158655;

bool enough_paths(Index found, Index drawn, const ProbabilityRule& rule) {
  // By Laplace's rule of succession. Otherwise 0 troughs in a few paths would have an error of 0.
  const double probability = static_cast<double>(found + 1) / static_cast<double>(drawn + 2);
  const double variance = probability * (1 - probability) / static_cast<double>(drawn);
  return variance < rule.precision * rule.precision &&
         (probability < one_sigma_tail || drawn >= rule.paths);
}

class IndexSampler {
 public:
  BalProbability run(Stretch stretch, Span<const float> continuum_error, Index spectrum, Index seed,
                     const Search& search, const ProbabilityRule& rule,
                     std::vector<Trough>& troughs) {
    if (!stretch.measurable()) return {};
    gather(stretch, continuum_error, rule, all_bins_);
    too_few_ = search.too_few_bins(rule.bin);
    const auto [start, stop] =
        plausible_part(all_bins_, too_few_ + 1, rule.chain, rule.negligible, scratch_);
    if (start == stop) return {0, 0, 0, 0};
    stretch.crop(start * rule.bin, stop * rule.bin);
    bins_ = Span<Bin>(all_bins_).slice(start, stop);
    set_weak_transmission(stretch, rule.chain, rule, bins_);
    edges_.clear();

    posterior_.filter(bins_, rule.chain);
    Random random(static_cast<std::uint64_t>(seed));
    values_.clear();
    Index found = 0, drawn = 0;
    for (; drawn == 0 || !enough_paths(found, drawn, rule); drawn += paths_at_once) {
      posterior_.draw(rule.chain, random);
      values_.resize(drawn + paths_at_once);
      for (Index path = 0; path < paths_at_once; ++path) {
        if (posterior_.longest_run(path) <= too_few_) continue;
        if (edges_.empty()) prepare(stretch, rule.bin);
        values_[drawn + path] = integrate(path, search, rule, random);
        found += values_[drawn + path] > 0;
      }
    }

    BalProbability result;
    result.probability = static_cast<float>(found) / static_cast<float>(drawn);
    result.low = quantile(one_sigma_tail);
    result.value = quantile(0.5);
    result.high = quantile(1 - one_sigma_tail);
    if (result.value > 0) outline(stretch, spectrum, rule.bin, result, troughs);
    return result;
  }

 private:
  // What is needed only once some path has a trough.
  void prepare(const Stretch& stretch, Index bin) {
    const Index count = bins_.size();
    for (auto* values : {&edges_, &signal_, &weight_}) values->resize(count + 1);
    edges_[0] = stretch.edge(0);
    double signal = 0, total = 0;
    for (Index b = 0, i = 0; b < count; ++b) {
      float weight = 0;
      for (const Index stop = std::min(i + bin, stretch.size()); i < stop; ++i)
        weight += stretch.weight[i];
      edges_[b + 1] = stretch.edge(i);
      signal_[b + 1] = signal += weight * bins_[b].ratio;
      weight_[b + 1] = total += weight;
    }
    entries_.assign(count + 1, 0);
    index_by_bin_.assign(count, 0);
  }

  // Equation 1 for one of the paths just drawn.
  float integrate(Index path, const Search& search, const ProbabilityRule& rule, Random& random) {
    const Index count = bins_.size();
    const float shift = rule.chain.shifts[path % trial_continua];
    double total = 0;
    for (Index t = 0; t < count;) {
      const Index start = t;
      const double counted_from = edges_[start] + search.width;
      double value = 0;
      Segment segment = posterior_.segment(path, t);
      while (segment.state >= first_absorbing) {
        const double width = edges_[segment.stop] - std::max(edges_[t], counted_from);
        if (width > 0)
          value += width *
                   (1 - transmission(segment, std::max(t, start + too_few_), shift, rule, random) /
                            search.reference);
        if ((t = segment.stop) == count) break;
        segment = posterior_.segment(path, t);
      }
      if (edges_[t] > counted_from) {
        total += value;
        index_by_bin_[(start + t) / 2] += value;
        ++entries_[start];
        --entries_[t];
      }
      t = segment.stop;
    }
    return static_cast<float>(total);
  }

  // The state says only roughly how deep a segment is; within that, its data from `start` decide.
  double transmission(const Segment& segment, Index start, float shift, const ProbabilityRule& rule,
                      Random& random) const {
    const double lowest = rule.lowest[segment.state], highest = rule.highest[segment.state];
    const double weight = weight_[segment.stop] - weight_[start];
    if (weight > 0) {
      const double mean = (signal_[segment.stop] - signal_[start]) / weight;
      const double error = bins_[(start + segment.stop) / 2].continuum_error;
      const double drawn =
          (mean + random.normal() / std::sqrt(weight)) / std::max(1 + shift * error, 0.5);
      // Where the noise is small the data are used even a little beyond the state's range.
      const bool precise = weight * rule.roughness * rule.roughness > 1;
      if (drawn < (precise ? rule.highest[narrow_line] : highest) && (precise || drawn > lowest)) {
        return std::max(drawn, 0.0);
      }
    }
    return lowest + (highest - lowest) * random.uniform();
  }

  float quantile(double fraction) const {
    return ranked(values_, static_cast<Index>(fraction * static_cast<double>(values_.size() - 1)));
  }

  // A likely trough is a run of bins that lie in a trough at least half as often as any bin does.
  // The median index is shared among them as the draws share it.
  void outline(const Stretch& stretch, Index spectrum, Index bin, BalProbability& result,
               std::vector<Trough>& troughs) {
    std::partial_sum(entries_.begin(), entries_.end(), entries_.begin());
    const Index most = *std::max_element(entries_.begin(), entries_.end());
    const Index n = bins_.size();
    double total = 0, width = 0, area = 0;
    for (Index start = 0, stop = 0; start < n; start = stop + 1) {
      stop = start;
      while (2 * entries_[stop] > most) ++stop;
      if (weight_[stop] == weight_[start]) continue;
      Trough trough =
          describe(stretch, spectrum, start * bin, std::min(stop * bin, stretch.size()));
      trough.value = static_cast<float>(
          std::accumulate(&index_by_bin_[start], index_by_bin_.data() + stop, 0.0));
      if (trough.value <= 0) continue;
      trough.depth = static_cast<float>(1 - (signal_[stop] - signal_[start]) /
                                                (weight_[stop] - weight_[start]));
      total += trough.value;
      width += trough.slow - trough.fast;
      area += (trough.slow - trough.fast) * trough.depth;
      troughs.push_back(trough);
    }
    if (troughs.empty()) return;
    for (Trough& trough : troughs) trough.value *= static_cast<float>(result.value / total);
    result.fast = troughs.front().fast;
    result.slow = troughs.back().slow;
    result.depth = static_cast<float>(area / width);
  }

  Index too_few_;  // no trough has as few bins as this
  std::vector<Bin> all_bins_;
  Span<Bin> bins_;  // those that may hold a trough
  // At each bin's blue edge; the last two are running totals.
  std::vector<double> edges_, signal_, weight_;
  simd::Buffer<float> scratch_;
  Posterior posterior_;
  std::vector<float> values_;         // the index of each draw
  std::vector<Index> entries_;        // troughs that start at each bin, less those that end
  std::vector<double> index_by_bin_;  // the index of the troughs centred on each bin
};

}  // namespace

std::vector<Trough> bal_probability(const Batch& batch, const Normalised& normalised,
                                    Span<const float> continuum_error, Span<const Index> seeds,
                                    const Search& search, const ProbabilityRule& rule,
                                    Span<BalProbability> results, Index threads) {
  std::vector<std::vector<Trough>> troughs(batch.size());
  parallel_for<IndexSampler>(batch.size(), threads, [&](Index i, IndexSampler& sampler) {
    const Stretch stretch(batch, normalised, i, search);
    results[i] =
        sampler.run(stretch, stretch.of(continuum_error), i, seeds[i], search, rule, troughs[i]);
  });
  return joined(troughs);
}

}  // namespace balcore
