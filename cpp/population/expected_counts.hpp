// Histograms of a sample that is reweighted to a population, and their derivatives.
#pragma once

#include <cstdint>
#include <vector>

#include "core/span.hpp"

namespace balcore {

struct BinnedSample {
  Span<const double> log_weights;     // (objects,)
  Matrix<const std::int32_t> levels;  // (objects, factors) its row in each factor's table
  Matrix<const std::int32_t> bins;    // (objects, histograms) its row of the counts in each
};

// A factor's table is (levels, 1 + its parameters): a logarithm, and the derivatives of that.
// Object j weighs w_j = exp(log_weights[j] + Σ_k factors[k][levels[j, k], 0]), and
//
//   counts[b, 0] = Σ_{j in bin b} w_j,    counts[b, 1 + p] = ∂ counts[b, 0] / ∂ parameter p,
//
// with the parameters in the order of their factors.
void expected_counts(const BinnedSample& sample, const std::vector<Matrix<const double>>& factors,
                     Matrix<double> counts);  // (bins, 1 + parameters) out

}  // namespace balcore
