#include "nmf/nnls.hpp"

#include <algorithm>
#include <cmath>

namespace balcore {
namespace {

// A column counts as dependent on earlier ones when they explain all but this fraction of it.
constexpr double dependence = 1e-10;
// A gradient smaller than this fraction of the projection is rounding.
constexpr double flatness = 1e-12;

struct Subset {
  Index size = 0;
  std::array<Index, max_components> members;
};

// The Cholesky factor of the Gram matrix's rows and columns in `subset`, with its diagonal
// inverted. A dependent column gets 0 there, which pins its unknown to 0.
void factorise(const Square& gram, const Subset& subset, Square& lower) {
  for (Index i = 0; i < subset.size; ++i) {
    const Coefficients& row = gram[subset.members[i]];
    for (Index j = 0; j <= i; ++j) {
      double rest = row[subset.members[j]];
      for (Index k = 0; k < j; ++k) rest -= lower[i][k] * lower[j][k];
      if (j < i) {
        lower[i][j] = rest * lower[j][j];
      } else {
        lower[i][i] = rest > dependence * row[subset.members[i]] ? 1 / std::sqrt(rest) : 0;
      }
    }
  }
}

// The unconstrained solution for the unknowns in `subset`, in the subset's order.
Coefficients solve_subset(const NormalEquations& problem, const Subset& subset) {
  Square lower;
  factorise(problem.gram, subset, lower);
  Coefficients z{};
  for (Index i = 0; i < subset.size; ++i) {
    double rest = problem.projection[subset.members[i]];
    for (Index k = 0; k < i; ++k) rest -= lower[i][k] * z[k];
    z[i] = rest * lower[i][i];
  }
  for (Index i = subset.size - 1; i >= 0; --i) {
    z[i] *= lower[i][i];
    for (Index k = 0; k < i; ++k) z[k] -= lower[i][k] * z[i];
  }
  return z;
}

// Moves x towards the solution for its free unknowns, fixing at 0 each that gets there first.
void descend(const NormalEquations& problem, Subset free, Coefficients& x) {
  while (free.size > 0) {
    const Coefficients target = solve_subset(problem, free);
    double step = 1;
    Index blocker = -1;
    for (Index i = 0; i < free.size; ++i) {
      const double now = x[free.members[i]];
      if (target[i] > 0) continue;
      const double room = now > 0 ? now / (now - target[i]) : 0;
      if (room <= step) {
        step = room;
        blocker = i;
      }
    }
    for (Index i = 0; i < free.size; ++i) {
      double& value = x[free.members[i]];
      value = std::max(value + step * (target[i] - value), 0.0);
    }
    if (blocker < 0) return;
    x[free.members[blocker]] = 0;
    for (Index i = blocker; i + 1 < free.size; ++i) free.members[i] = free.members[i + 1];
    --free.size;
  }
}

Subset positive(const Coefficients& x, Index size) {
  Subset subset;
  for (Index k = 0; k < size; ++k) {
    if (x[k] > 0) subset.members[subset.size++] = k;
  }
  return subset;
}

}  // namespace

void solve_nonnegative(const NormalEquations& problem, Coefficients& x) {
  const Index n = problem.size;
  descend(problem, positive(x, n), x);

  // An unknown that was freed and at once fixed again is at the limit of rounding.
  std::array<bool, max_components> refused{};
  for (Index round = 0; round < 10 * n; ++round) {
    Index best = -1;
    double steepest = 0;
    for (Index k = 0; k < n; ++k) {
      if (x[k] > 0 || refused[k]) continue;
      double slope = problem.projection[k];
      for (Index j = 0; j < n; ++j) slope -= problem.gram[k][j] * x[j];
      if (slope > steepest && slope > flatness * std::abs(problem.projection[k])) {
        steepest = slope;
        best = k;
      }
    }
    if (best < 0) return;
    Subset free = positive(x, n);
    free.members[free.size++] = best;
    descend(problem, free, x);
    if (x[best] > 0) {
      refused.fill(false);
    } else {
      refused[best] = true;
    }
  }
}

Square covariance_root(const NormalEquations& problem) {
  Subset all;
  for (Index k = 0; k < problem.size; ++k) all.members[all.size++] = k;
  Square lower, root{};
  factorise(problem.gram, all, lower);
  for (Index i = 0; i < all.size; ++i) {
    root[i][i] = 1;
    for (Index k = 0; k < i; ++k) {
      for (Index j = 0; j <= k; ++j) root[i][j] -= lower[i][k] * root[k][j];
    }
    for (Index j = 0; j <= i; ++j) root[i][j] *= lower[i][i];
  }
  return root;
}

}  // namespace balcore
