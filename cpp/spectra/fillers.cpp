#include "spectra/fillers.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/simd.hpp"
#include "spectra/resample.hpp"

namespace balcore {
namespace {

constexpr double negligible = 1e-3;

bool is_good(double flux, double ivar) {
  return std::isfinite(flux) && std::isfinite(ivar) && ivar > 0;
}

// Nearly every spectrum fails these tests, so they are all that it pays for.
template <class Test>
bool any_of(Index count, const Test& test) {
  Index found = 0;
  simd::dispatch([&](auto) BALCORE_KERNEL {
    Index total = 0;
    for (Index i = 0; i < count; ++i) total += test(i);
    found = total;
  });
  return found > 0;
}

struct Run {
  double flux, sigma;
  Index start, stop;  // among all pixels
  Index length;       // in good pixels
};

std::vector<Run> runs_of(Span<const double> flux, Span<const double> ivar) {
  std::vector<Run> runs;
  for (Index i = 0; i < flux.size(); ++i) {
    if (!is_good(flux[i], ivar[i])) continue;
    if (runs.empty() || runs.back().flux != flux[i]) {
      runs.push_back({flux[i], 1 / std::sqrt(ivar[i]), i, i, 0});
    }
    runs.back().stop = i + 1;
    ++runs.back().length;
  }
  return runs;
}

// By Euclid's algorithm. It is about `tolerance` unless the two are multiples of something larger.
double common_divisor(double a, double b, double tolerance) {
  while (b > tolerance) a = std::exchange(b, std::abs(std::remainder(a, b)));
  return a;
}

// Counts the turns of the flux, which are as many however finely it was interpolated.
bool is_noisy(const std::vector<Run>& runs, const FillerRule& rule) {
  const Index enough = std::min(rule.least_turns, static_cast<Index>(runs.size()) / 8 + 1);
  Index turns = 0;
  double extreme = -std::numeric_limits<double>::infinity(), direction = 1;
  for (const Run& run : runs) {
    const double advance = direction * (run.flux - extreme);
    const bool has_turned = advance < -rule.least_swing * run.sigma;
    if (has_turned || advance > 0) extreme = run.flux;
    if (has_turned) direction = -direction;
    if ((turns += has_turned) == enough) return true;
  }
  return false;
}

bool is_filled(const std::vector<Run>& runs, Index at, const FillerRule& rule) {
  const Index last = std::min(at + rule.neighbours, static_cast<Index>(runs.size()) - 1);
  const Index first = std::max<Index>(at - rule.neighbours, 1);
  Index shortest = runs[at].length;  // more than 1 if every pixel was repeated onto a finer grid
  for (Index i = first; i <= last; ++i) shortest = std::min(shortest, runs[i].length);
  Index count = 0, repeated = 0;
  double rounding = 0, total_sigma = 0;
  for (Index i = first; i <= last; ++i) {
    if (i == at || i - 1 == at) continue;
    ++count;
    total_sigma += runs[i].sigma;
    repeated += runs[i].length > shortest;
    const double step = std::abs(runs[i].flux - runs[i - 1].flux);
    rounding = std::min(count > 1 ? rounding : step,
                        common_divisor(step, rounding, negligible * runs[i].sigma));
  }
  double q = static_cast<double>(repeated + 1) / static_cast<double>(count + 2);
  // If the flux was rounded, the run's own noise may be too small to show, as in a deep trough.
  // But an error of almost nothing is itself a filler.
  if (runs[at].sigma * static_cast<double>(count) > rule.least_trough_error * total_sigma) {
    q = std::max(q, std::erf(rounding / (std::sqrt(8.0) * runs[at].sigma)));
  }
  return 2 * count >= rule.neighbours &&
         std::pow(q, static_cast<double>(runs[at].length / shortest - 1)) < rule.probability;
}

}  // namespace

std::vector<Index> filled_gaps(Span<const double> flux, Span<const double> ivar,
                               const FillerRule& rule) {
  std::vector<Index> pixels;
  const auto repeats = [=](Index i) { return int{flux[i] == flux[i + 1]} & int{ivar[i] > 0}; };
  if (!any_of(flux.size() - 1, repeats)) return pixels;
  const std::vector<Run> runs = runs_of(flux, ivar);
  if (!is_noisy(runs, rule)) return pixels;
  for (Index at = 0; at < static_cast<Index>(runs.size()); ++at) {
    if (runs[at].length == 1 || !is_filled(runs, at, rule)) continue;
    for (Index i = runs[at].start; i < runs[at].stop; ++i) pixels.push_back(i);
  }
  return pixels;
}

std::vector<Index> null_errors(Span<const double> flux, Span<const double> ivar,
                               const FillerRule& rule) {
  const double limit = std::pow(rule.least_error * typical_size(flux, ivar, 0.5), -2);
  const auto is_huge = [=](Index i) { return int{ivar[i] > 0} & int{ivar[i] < limit}; };
  std::vector<Index> pixels;
  if (!any_of(ivar.size(), is_huge)) return pixels;
  std::vector<double> huge;
  for (Index i = 0; i < ivar.size(); ++i) {
    if (is_huge(i)) huge.push_back(ivar[i]);
  }
  std::sort(huge.begin(), huge.end());
  for (Index i = 0; i < ivar.size(); ++i) {
    if (!is_huge(i)) continue;
    const auto [first, end] = std::equal_range(huge.begin(), huge.end(), ivar[i]);
    if (end - first > 1) pixels.push_back(i);
  }
  return pixels;
}

}  // namespace balcore
