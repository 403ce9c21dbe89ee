#include "continuum/power_law.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/simd.hpp"

namespace balcore {
namespace {

constexpr int max_steps = 30;
constexpr double converged = 1e-4;
constexpr double steepest = 15;  // keeps the law within single precision

struct Point {
  double pixel, ratio, variance;
};

// The weighted mean ratio of each block. The fit is to these, not to their logarithms, so that
// noise which takes the flux below zero does not bias it.
std::vector<Point> block_ratios(Span<const float> flux, Span<const float> ivar,
                                Span<const float> composite, Index first_block, Index block) {
  std::vector<Point> points;
  points.reserve(flux.size() / block + 1);
  for (Index edge = first_block; edge < flux.size(); edge += block) {
    const Index start = std::max<Index>(edge, 0), stop = std::min(edge + block, flux.size());
    double weight = 0, signal = 0, moment = 0;
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      Floats weights{}, signals{}, moments{}, offset{};
      for (Index lane = 0; lane < simd::lanes<Floats>; ++lane)
        offset[lane] = static_cast<float>(lane);
      Index i = start;
      for (; i + simd::lanes<Floats> <= stop; i += simd::lanes<Floats>) {
        const Floats shape = simd::load<Floats>(&composite[i]);
        const Floats scaled = simd::load<Floats>(&ivar[i]) * shape;
        weights += scaled * shape;
        signals += scaled * simd::load<Floats>(&flux[i]);
        moments += scaled * shape * offset;
        offset += static_cast<float>(simd::lanes<Floats>);
      }
      weight = simd::sum(weights);
      signal = simd::sum(signals);
      moment = simd::sum(moments);
      for (; i < stop; ++i) {
        const double scaled = ivar[i] * composite[i];
        weight += scaled * composite[i];
        signal += scaled * flux[i];
        moment += scaled * composite[i] * static_cast<double>(i - start);
      }
    });
    if (weight > 0) {
      points.push_back({static_cast<double>(start) + moment / weight, signal / weight, 1 / weight});
    }
  }
  return points;
}

}  // namespace

PowerLaw fit_power_law(Span<const float> flux, Span<const float> ivar, Span<const float> composite,
                       Index first_block, const PowerLawRule& rule) {
  const std::vector<Point> points = block_ratios(flux, ivar, composite, first_block, rule.block);
  if (points.empty()) return {};
  PowerLaw law;
  double weight = 0, signal = 0;
  for (const Point& point : points) {
    weight += 1 / point.variance;
    signal += point.ratio / point.variance;
    law.pivot += point.pixel / static_cast<double>(points.size());
  }
  law.significance = signal / std::sqrt(weight);
  if (!(signal > 0)) return law;
  law.amplitude = signal / weight;

  // Gauss-Newton steps in (ln amplitude, slope), with the weights renewed at each.
  for (int step = 0; step < max_steps; ++step) {
    const double precision = 1 / (rule.slope_prior * rule.slope_prior);
    double aa = 0, ab = 0, bb = precision, a = 0, b = -precision * law.slope;
    for (const Point& point : points) {
      const double x = (point.pixel - law.pivot) * rule.pixel_width;
      const double model = law.amplitude * std::exp(law.slope * x);
      const double w = model / (point.variance + rule.misfit * rule.misfit * model * model);
      aa += w * model;
      ab += w * model * x;
      bb += w * model * x * x;
      a += w * (point.ratio - model);
      b += w * (point.ratio - model) * x;
    }
    const double determinant = aa * bb - ab * ab;
    if (!(determinant > 0)) break;
    const double growth = std::clamp((a * bb - b * ab) / determinant, -0.5, 0.5);
    const double tilt = std::clamp((b * aa - a * ab) / determinant, -1.0, 1.0);
    law.amplitude *= std::exp(growth);
    law.slope = std::clamp(law.slope + tilt, -steepest, steepest);
    if (std::abs(growth) + std::abs(tilt) < converged) break;
  }
  return law;
}

void evaluate(const PowerLaw& law, const PowerLawRule& rule, Span<float> values) {
  const double rate = law.slope * rule.pixel_width;
  float within[simd::block];
  for (Index i = 0; i < simd::block; ++i) {
    within[i] = static_cast<float>(std::exp(rate * static_cast<double>(i)));
  }
  const double stride = std::exp(rate * simd::block);
  double value = law.amplitude * std::exp(-rate * law.pivot);
  for (Index start = 0; start < values.size(); start += simd::block, value *= stride) {
    const Index count = std::min(simd::block, values.size() - start);
    for (Index i = 0; i < count; ++i) values[start + i] = static_cast<float>(value) * within[i];
  }
}

}  // namespace balcore
