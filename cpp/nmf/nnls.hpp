// Exact non-negative least squares on the normal equations.
#pragma once

#include <array>

#include "core/span.hpp"

namespace balcore {

inline constexpr Index max_components = 32;

using Coefficients = std::array<double, max_components>;
using Square = std::array<Coefficients, max_components>;

// The problem: minimise x' gram x / 2 - projection' x over the first `size` unknowns.
struct NormalEquations {
  Index size = 0;
  Square gram{};
  Coefficients projection{};
};

// Lawson and Hanson's active-set method. `x` holds any non-negative starting point, and then
// the solution; a start near the solution saves most of the work.
void solve_nonnegative(const NormalEquations& problem, Coefficients& x);

// The lower-triangular R with R'R the inverse of the Gram matrix, so that a model h'x has the
// variance |R h|^2. Unknowns that the data cannot tell from earlier ones get rows of zeros.
Square covariance_root(const NormalEquations& problem);

}  // namespace balcore
