#include "absorption/troughs.hpp"

#include "core/bitmap.hpp"
#include "core/parallel.hpp"

namespace balcore {
namespace {

struct Tally {
  std::int32_t bad = 0, sky = 0, gap = 0;
  std::int32_t missing = 0;  // removed, or in a gap
};

Tally tally(Span<const Flags> state) {
  Tally count;
  each_flagged(state, 0xff, [&](Index i) {
    count.bad += (state[i] & pixel::bad) != 0;
    count.sky += (state[i] & pixel::sky) != 0;
    count.gap += (state[i] & pixel::gap) != 0;
    count.missing += (state[i] & pixel::missing) != 0;
  });
  return count;
}

// Adds the run of low pixels [start, stop) to the scan if it is a trough.
void consider(const Stretch& stretch, const Search& search, Index spectrum, Index start, Index stop,
              Scan& scan, double& total_width, std::vector<Trough>& troughs) {
  while (start < stop && stretch.state[start] & pixel::removed) ++start;
  while (start < stop && stretch.state[stop - 1] & pixel::removed) --stop;
  if (stretch.edge(stop) - stretch.edge(start) <= search.width) return;

  const double uncounted = search.whole_trough ? 0 : search.width;
  double width = 0, value = 0, chi2 = 0, measured = 0, edge = stretch.edge(start);
  double deficit = 0, weight = 0;
  for (Index i = start; i < stop; ++i) {
    const double next = stretch.edge(i + 1), step = next - edge;
    edge = next;
    if (stretch.state[i] & pixel::removed) continue;
    width += step;
    const double ratio = stretch.ratio[i];
    value += std::clamp(width - uncounted, 0.0, step) * (1 - ratio / search.reference);
    chi2 += (1 - ratio) * (1 - ratio) * stretch.weight[i];
    measured += stretch.weight[i] > 0;
    deficit += (search.threshold - ratio) * stretch.weight[i];
    weight += stretch.weight[i];
  }
  if (width <= search.width || chi2 < search.min_chi2 * measured) return;
  if (search.min_sigmas > 0 && deficit <= search.min_sigmas * std::sqrt(weight)) return;

  Trough trough = describe(stretch, spectrum, start, stop);
  trough.value = static_cast<float>(value);
  troughs.push_back(trough);

  const Tally flagged = tally(stretch.state.slice(start, stop));
  if (scan.troughs++ == 0) {
    scan.fast = trough.fast;
    scan.depth = 0;
  }
  scan.slow = trough.slow;
  scan.value += trough.value;
  total_width += width;
  scan.depth += (trough.depth - scan.depth) * static_cast<float>(width / total_width);
  scan.bad_in_troughs += flagged.bad;
  scan.sky_in_troughs += flagged.sky;
}

Scan scan_one(const Stretch& stretch, const Search& search, Index spectrum, Bitmap& low,
              std::vector<Trough>& troughs) {
  Scan scan;
  const Index n = stretch.size();
  if (n == 0) return scan;
  const Tally flagged = tally(stretch.state);
  scan.covered_fast = static_cast<float>(stretch.edge(0));
  scan.covered_slow = static_cast<float>(stretch.edge(n));
  scan.incomplete = !stretch.reaches_both_ends();
  scan.bad_in_range = flagged.bad;
  scan.sky_in_range = flagged.sky;
  scan.broad_gap = flagged.gap > 0;
  if (!stretch.measurable(flagged.missing)) return scan;
  scan.value = 0;
  scan.troughs = scan.bad_in_troughs = scan.sky_in_troughs = 0;

  low.reset(n);
  simd::dispatch([&low, ratio = stretch.ratio,
                  threshold = search.threshold](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    for (Index i = 0; i < ratio.size(); i += simd::lanes<Floats>) {
      low.add_bits(i, simd::bits_less(simd::load<Floats>(ratio, i), simd::all<Floats>(threshold)));
    }
  });
  low.keep_only(0, n);
  if (flagged.missing > 0)
    each_flagged(stretch.state, pixel::removed, [&](Index i) { low.add_bits(i, 1); });

  // Any trough holds more than `few` pixels, so shorter runs are dropped unseen.
  const Index few = search.too_few_bins(1);
  low.shorten_runs(few);
  double total_width = 0;
  low.each_run([&](Index start, Index stop) {
    consider(stretch, search, spectrum, start, stop + few, scan, total_width, troughs);
  });
  return scan;
}

}  // namespace

Trough describe(const Stretch& stretch, Index spectrum, Index start, Index stop) {
  double width = 0, area = 0, edge = stretch.edge(start);
  Index deepest = start;
  for (Index i = start; i < stop; ++i) {
    const double next = stretch.edge(i + 1), step = next - edge;
    edge = next;
    if (std::isnan(stretch.ratio[i])) continue;
    width += step;
    area += step * (1 - stretch.ratio[i]);
    if (!(stretch.ratio[deepest] <= stretch.ratio[i])) deepest = i;
  }
  return {spectrum,
          0,
          static_cast<float>(stretch.edge(stop)),
          static_cast<float>(stretch.edge(start)),
          static_cast<float>((stretch.edge(deepest) + stretch.edge(deepest + 1)) / 2),
          stretch.ratio[deepest],
          static_cast<float>(area / width)};
}

std::vector<Trough> joined(const std::vector<std::vector<Trough>>& by_spectrum) {
  std::vector<Trough> troughs;
  for (const std::vector<Trough>& found : by_spectrum)
    troughs.insert(troughs.end(), found.begin(), found.end());
  return troughs;
}

std::vector<Trough> scan(const Batch& batch, const Normalised& normalised, const Search& search,
                         Span<Scan> scans, Index threads) {
  std::vector<std::vector<Trough>> troughs(batch.size());
  parallel_for<Bitmap>(batch.size(), threads, [&](Index i, Bitmap& low) {
    scans[i] = scan_one(Stretch(batch, normalised, i, search), search, i, low, troughs[i]);
  });
  return joined(troughs);
}

}  // namespace balcore
