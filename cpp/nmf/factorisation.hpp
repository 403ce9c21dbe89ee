// Non-negative matrix factorisation, V ~ W H (section 2.1), with optional weights.
#pragma once

#include "core/simd.hpp"

namespace balcore {

enum class Solver {
  multiplicative,  // equations 3 and 4
  hals,            // hierarchical alternating least squares: exact steps, one component at a time
};

template <class T>
class Factorisation {
 public:
  // Columns are handled this many at a time, one to a vector lane.
  static constexpr Index panel = 128 / sizeof(T);

  Factorisation(
      Matrix<const T> data,     // (rows, columns)
      Matrix<const T> weights,  // (rows, columns), or empty; data with weight 0 are unread
      Matrix<const T> w,        // (rows, components) starting point
      Matrix<const T> h);       // (components, columns) starting point

  // Adds strength * |H_k - target|^2 for each component to what is minimised.
  void shrink(Span<const T> target, T strength);

  // Each returns the weighted sum of squared residuals: after the update for HALS, but before it
  // for the multiplicative updates, since that is what each computes anyway.
  double update_w(Solver solver, Index threads) { return update(w_, h_, solver, threads); }
  double update_h(Solver solver, Index threads) { return update(h_, w_, solver, threads); }

  // Each carries its factor on, by this fraction of what it has moved since the last such call.
  void extrapolate_w(T momentum) { extrapolate(w_, momentum); }
  void extrapolate_h(T momentum) { extrapolate(h_, momentum); }

  void copy_factors(Matrix<T> w, Matrix<T> h) const;

  Index rows() const { return w_.length; }
  Index columns() const { return h_.length; }
  Index components() const { return components_; }

 private:
  // One factor, with the data arranged for updating it. Updating W is updating H in the
  // transposed problem, so both are kept alike and one kernel serves them.
  struct Side {
    Index length = 0;
    simd::Buffer<T> factor;    // (panels, components, panel)
    simd::Buffer<T> previous;  // the same, before it was last extrapolated
    simd::Buffer<T> data;      // (panels, the other side's length, panel), times the weights
    simd::Buffer<T> weights;   // the same shape, or empty
    simd::Buffer<T> target;    // (panels, panel)
    T shrinkage = 0;

    Index panels() const { return round_up(length, panel) / panel; }
  };

  double update(Side& side, const Side& other, Solver solver, Index threads);
  static void extrapolate(Side& side, T momentum);

  Index components_;
  double data_norm_ = 0;
  Side w_, h_;
  simd::Buffer<T> products_, gram_;
};

}  // namespace balcore
