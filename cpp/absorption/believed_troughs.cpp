#include "absorption/believed_troughs.hpp"

#include "core/parallel.hpp"

namespace balcore {
namespace {

struct Scratch {
  std::vector<Bin> bins;
  std::vector<float> absorbed;
  Posterior posterior;
};

// One past the last of `count` bins at which a flat trough of some depth, ending there, has a log
// likelihood over `needed`; or 0. The sums are capped, so that a strong trough is soon forgotten.
Index last_evidence(const Bin* bin, Index step, Index count, const Chain& chain, float needed) {
  constexpr Index lanes = 8;  // one for each depth, and any others have none
  static_assert(narrow_line - first_absorbing <= lanes);
  float depths[lanes] = {};
  for (Index s = first_absorbing; s < narrow_line; ++s)
    depths[s - first_absorbing] = 1 - chain.transmission[s];
  Index found = 0;
  simd::dispatch([=, &found, &depths](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, std::min<int>(bytes, sizeof depths)>;
    const V enough = simd::all<V>(needed), most = 2 * enough;
    for (Index first = 0; first < lanes; first += simd::lanes<V>) {
      const V depth = simd::load<V>(depths + first);
      V sums{};
      Index last = 0;
      for (Index t = 0; t < count; ++t) {
        const Bin& current = bin[t * step];
        sums += current.weight * depth * (1 - current.ratio - depth / 2);
        sums = simd::min(simd::positive_part(sums), most);
        last = simd::bits_less(enough, sums) ? t + 1 : last;
      }
      found = std::max(found, last);
    }
  });
  return found;
}

// The bins [start, stop) outside which no run has the evidence to lift the prior to `peak`.
std::pair<Index, Index> worth_filtering(Span<const Bin> bins, const Chain& chain,
                                        const BeliefRule& rule) {
  const float clear = chain.start[0] + chain.start[weak];
  const float needed = std::log(rule.peak / (1 - rule.peak) * clear / (1 - clear));
  if (!(needed > 0)) return {0, bins.size()};
  const Index stop = last_evidence(bins.begin(), 1, bins.size(), chain, needed);
  if (stop == 0) return {0, 0};
  const Index start = stop - last_evidence(&bins[stop - 1], -1, stop, chain, needed);
  return {std::max<Index>(start - rule.margin, 0), std::min(stop + rule.margin, bins.size())};
}

// Adds the pixels [start, stop) to the troughs, if they are still wide enough once trimmed.
void consider(const Stretch& stretch, const Search& search, const BeliefRule& rule, Index spectrum,
              Index start, Index stop, std::vector<Trough>& troughs) {
  const auto is_clear = [&](Index i) {
    return stretch.weight[i] == 0 ||
           (stretch.ratio[i] - search.threshold) * std::sqrt(stretch.weight[i]) > rule.clear_sigmas;
  };
  while (start < stop && is_clear(start)) ++start;
  while (start < stop && is_clear(stop - 1)) --stop;

  double width = 0, signal = 0, weight = 0;
  for (Index i = start; i < stop; ++i) {
    if (stretch.state[i] & pixel::missing) continue;
    width += stretch.edge(i + 1) - stretch.edge(i);
    signal += stretch.weight[i] * stretch.ratio[i];
    weight += stretch.weight[i];
  }
  if (width <= search.width || signal >= search.threshold * weight) return;

  Trough trough = describe(stretch, spectrum, start, stop);
  const double mean = signal / weight;
  trough.depth = static_cast<float>(1 - mean);
  trough.value = static_cast<float>((width - search.width) * (1 - mean / search.reference));
  troughs.push_back(trough);
}

}  // namespace

std::vector<Trough> believed_troughs(const Batch& batch, const Normalised& normalised,
                                     Span<const float> continuum_error, Span<const Flags> wanted,
                                     const Search& search, const Chain& chain,
                                     const BinRule& binning, const BeliefRule& rule,
                                     Index threads) {
  std::vector<std::vector<Trough>> troughs(batch.size());
  parallel_for<Scratch>(batch.size(), threads, [&](Index i, Scratch& scratch) {
    if (!wanted[i]) return;
    Stretch stretch(batch, normalised, i, search);
    if (!stretch.measurable()) return;
    auto& [all_bins, absorbed, posterior] = scratch;
    gather(stretch, stretch.of(continuum_error), binning, all_bins);
    const auto [first, last] = worth_filtering(all_bins, chain, rule);
    if (first == last) return;
    stretch.crop(first * binning.bin, last * binning.bin);
    const Span<Bin> bins = Span<Bin>(all_bins).slice(first, last);
    set_weak_transmission(stretch, chain, binning, bins);
    absorbed.resize(bins.size());
    posterior.filter(bins, chain);
    posterior.smooth(chain, absorbed);

    const auto count = static_cast<Index>(absorbed.size());
    for (Index start = 0, stop = 0; start < count; start = ++stop) {
      float peak = 0;
      for (; stop < count && absorbed[stop] > rule.edge; ++stop)
        peak = std::max(peak, absorbed[stop]);
      if (peak > rule.peak) {
        consider(stretch, search, rule, i, start * binning.bin,
                 std::min(stop * binning.bin, stretch.size()), troughs[i]);
      }
    }
  });
  return joined(troughs);
}

}  // namespace balcore
