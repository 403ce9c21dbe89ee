#include "io/arms.hpp"

#include <algorithm>
#include <cmath>

#include "core/dispatch.hpp"

namespace balcore {
namespace {

void add_exposure(const Arm& arm, Index exposure, Span<double> total, Span<double> weight) {
  const Span<const double> flux = arm.flux.row(exposure), ivar = arm.ivar.row(exposure);
  const Span<const bool> masked = arm.masked.row(exposure);
  for (Index i = 0; i < flux.size(); ++i) {
    if (masked[i] || !(ivar[i] > 0 && std::isfinite(ivar[i]) && std::isfinite(flux[i]))) continue;
    total[arm.places[i]] += ivar[i] * flux[i];
    weight[arm.places[i]] += ivar[i];
  }
}

}  // namespace

void join_arms(Span<const Arm> arms, Span<const Index> targets, Matrix<double> flux,
               Matrix<double> ivar) {
  for (Index target = 0; target < flux.rows; ++target) {
    const Span<double> total = flux.row(target), weight = ivar.row(target);
    std::fill(total.begin(), total.end(), 0);
    std::fill(weight.begin(), weight.end(), 0);
    for (Index exposure = 0; exposure < targets.size(); ++exposure) {
      if (targets[exposure] != target) continue;
      for (const Arm& arm : arms) add_exposure(arm, exposure, total, weight);
    }
    simd::dispatch([=](auto) BALCORE_KERNEL {
      for (Index i = 0; i < total.size(); ++i) total[i] /= weight[i] > 0 ? weight[i] : 1;
    });
  }
}

}  // namespace balcore
