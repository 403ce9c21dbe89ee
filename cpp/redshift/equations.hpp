// One Gauss-Newton step of the scan, for as many redshifts as a vector has lanes.
//
// The parameters are ln(flux) at each knot of the broken line, and then the weights of the modes.
// The priors tie a knot to two more, so their part of the matrix is a band.
#pragma once

#include "core/functions.hpp"
#include "redshift/scan.hpp"

namespace balcore {

template <class V>
class ScanEquations {
 public:
  ScanEquations(float* memory, Index knots)
      : memory_(memory), knots_(knots), size_(knots + scan_modes) {
    std::fill_n(memory, floats(knots), 0.0f);
  }

  static Index floats(Index knots) { return (knots + scan_modes) * columns * simd::lanes<V>; }

  // Element (i + below, i) of the band, and (knots + mode, i) of the rest.
  BALCORE_INLINE V& band(Index i, Index below) { return cell(i, below); }
  BALCORE_INLINE V& with_mode(Index i, Index mode) { return cell(i, 3 + mode); }
  BALCORE_INLINE V& right(Index i) { return cell(i, columns - 1); }

  // Adds the priors of the parameters, and returns ln of their density. Each bend and weight has
  // Student's t with 3 degrees of freedom, which is replaced by the Gaussian whose logarithm has
  // the same slope here.
  BALCORE_INLINE V add_priors(const V* parameters, const ScanRule& rule) {
    const float of_rise = 1 / (rule.slope * rule.slope * static_cast<float>(knots_ - 1));
    const float of_bend = 1 / (rule.bend * rule.bend);
    V cost{};
    for (Index j = 0; j + 1 < knots_; ++j) {
      const V rise = parameters[j + 1] - parameters[j];
      cost += of_rise * rise * rise;
      band(j, 0) += of_rise, band(j + 1, 0) += of_rise, band(j, 1) -= of_rise;
      right(j) += of_rise * rise, right(j + 1) -= of_rise * rise;
      if (j + 2 == knots_) break;
      const V bend = parameters[j + 2] - parameters[j + 1] - rise;
      const V spread = 1 + of_bend / 3 * bend * bend, precision = 4 * of_bend / 3 / spread;
      cost += 4 * simd::logarithm(spread);
      band(j, 0) += precision, band(j + 1, 0) += 4 * precision, band(j + 2, 0) += precision;
      band(j, 1) -= 2 * precision, band(j + 1, 1) -= 2 * precision, band(j, 2) += precision;
      right(j) -= precision * bend, right(j + 1) += 2 * precision * bend;
      right(j + 2) -= precision * bend;
    }
    for (Index k = 0; k < scan_modes; ++k) {
      const V weight = parameters[knots_ + k];
      const V spread = 1 + weight * weight / 3, precision = 4 / (3 * spread);
      cost += 4 * simd::logarithm(spread);
      with_mode(knots_ + k, k) += precision, right(knots_ + k) -= precision * weight;
    }
    return -0.5f * cost;
  }

  // By L D L^T. Leaves the solution in `right`, and returns ln of the determinant.
  BALCORE_INLINE V solve() {
    V log_determinant{};
    for (Index j = 0; j < size_; ++j) {
      const Index first_mode = std::max<Index>(j + 1 - knots_, 0);
      const V pivot =
          simd::max(j < knots_ ? band(j, 0) : with_mode(j, j - knots_), simd::all<V>(least_pivot));
      const V inverse = 1 / pivot;
      log_determinant += simd::logarithm(pivot);
      for (Index d = 1; d <= 2 && j + d < knots_; ++d) {
        const V factor = band(j, d) * inverse;
        for (Index e = d; e <= 2; ++e) band(j + d, e - d) -= factor * band(j, e);
        for (Index k = 0; k < scan_modes; ++k) with_mode(j + d, k) -= factor * with_mode(j, k);
        right(j + d) -= factor * right(j);
        band(j, d) = factor;
      }
      for (Index k = first_mode; k < scan_modes; ++k) {
        const V factor = with_mode(j, k) * inverse;
        for (Index l = k; l < scan_modes; ++l) with_mode(knots_ + k, l) -= factor * with_mode(j, l);
        right(knots_ + k) -= factor * right(j);
        with_mode(j, k) = factor;
      }
      right(j) *= inverse;
    }
    for (Index j = size_ - 1; j >= 0; --j) {
      for (Index d = 1; d <= 2 && j + d < knots_; ++d) right(j) -= band(j, d) * right(j + d);
      for (Index k = std::max<Index>(j + 1 - knots_, 0); k < scan_modes; ++k)
        right(j) -= with_mode(j, k) * right(knots_ + k);
    }
    return log_determinant;
  }

 private:
  static constexpr float least_pivot = 1e-3f;  // rounding must not make the matrix indefinite
  static constexpr Index columns = 3 + scan_modes + 1;
  BALCORE_INLINE V& cell(Index row, Index column) {
    return reinterpret_cast<V*>(memory_)[row * columns + column];
  }

  float* memory_;
  Index knots_, size_;
};

}  // namespace balcore
