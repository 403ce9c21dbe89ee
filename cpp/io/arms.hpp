// Joining the arms and exposures of a spectrograph whose pixels all lie on one grid.
#pragma once

#include "core/span.hpp"

namespace balcore {

struct Arm {
  Span<const Index> places;         // (its pixels,) on the grid
  Matrix<const double> flux, ivar;  // (exposures, its pixels)
  Matrix<const bool> masked;        // (exposures, its pixels)
};

// ivar = Σ ivar_i and flux = Σ ivar_i flux_i / ivar, over the good pixels at each place of a
// target. Both are 0 where it has none.
void join_arms(Span<const Arm> arms,
               Span<const Index> targets,  // (exposures,)
               Matrix<double> flux,        // (targets, grid) out
               Matrix<double> ivar);       // (targets, grid) out

}  // namespace balcore
