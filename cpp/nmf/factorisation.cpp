#include "nmf/factorisation.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/parallel.hpp"

namespace balcore {
namespace {

// Python scales the data to about 1. Factors stay above this, clear of slow subnormal numbers.
constexpr double tiny = 1e-16;
// HALS goes over the components this often for each costly pass over the data.
constexpr Index plain_sweeps = 6, weighted_sweeps = 24;
constexpr std::uintptr_t lookahead = 16384;  // bytes of the data are fetched before they are needed
constexpr Index strip_rows = 64;             // a whole number of panels

template <class T>
constexpr Index panel = Factorisation<T>::panel;

// Where element (k, i) of a factor with `count` components is kept.
template <class T>
constexpr Index at(Index k, Index i, Index count) {
  return (i / panel<T> * count + k) * panel<T> + i % panel<T>;
}

// Some rows of one panel of the data. Each pass over them fetches its share of the rows to come, so
// that memory is never idle. Those may lie past the end of the array, so no pointer is formed.
template <class T>
struct Strip {
  const T* data;
  Index start, stop;
  std::uintptr_t ahead, step;

  template <class V>
  BALCORE_INLINE void prefetch() {
    __builtin_prefetch(reinterpret_cast<const void*>(ahead));
    if (sizeof(V) == 64) __builtin_prefetch(reinterpret_cast<const void*>(ahead + 64));
    ahead += step;
  }
};

// out[k][:] += sum over i of factor(k, i) * data[i][:], for `tile` components from `first` on.
template <class V, Index tile, class T>
BALCORE_INLINE void project_tile(Strip<T>& strip, const T* factor, Index count, Index first,
                                 T* out) {
  constexpr Index lanes = simd::lanes<V>;
  for (Index lane = 0; lane < panel<T>; lane += 2 * lanes) {
    T* sums = out + first * panel<T> + lane;
    V left[tile], right[tile];
#pragma GCC unroll 12
    for (Index k = 0; k < tile; ++k) {
      left[k] = simd::load<V>(sums + k * panel<T>);
      right[k] = simd::load<V>(sums + k * panel<T> + lanes);
    }
    for (Index i0 = strip.start; i0 < strip.stop; i0 += panel<T>) {
      const T* y = factor + at<T>(first, i0, count);
      const T* row = strip.data + i0 * panel<T> + lane;
      for (Index i = 0; i < std::min(panel<T>, strip.stop - i0); ++i, row += panel<T>) {
        strip.template prefetch<V>();
        const V a = simd::load<V>(row), b = simd::load<V>(row + lanes);
#pragma GCC unroll 12
        for (Index k = 0; k < tile; ++k) {
          left[k] += y[k * panel<T> + i] * a;
          right[k] += y[k * panel<T> + i] * b;
        }
      }
    }
#pragma GCC unroll 12
    for (Index k = 0; k < tile; ++k) {
      simd::store(sums + k * panel<T>, left[k]);
      simd::store(sums + k * panel<T> + lanes, right[k]);
    }
  }
}

// out[k][:] = that sum, for all `count` components, in the largest tiles that fit the registers.
// Where that takes several passes, they go over a strip at a time, which stays in the nearest
// cache.
template <class T>
void project(const T* data, Index depth, const T* factor, Index count, T* out) {
  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<T, bytes>;
    constexpr Index widest = bytes == 64 ? 12 : 6, row_bytes = panel<T> * sizeof(T);
    const Index passes = round_up(count, widest) / widest * row_bytes / (2 * bytes);
    const Index rows = passes == 1 ? depth : strip_rows;
    std::fill_n(out, count * panel<T>, T{0});
    for (Index start = 0; start < depth; start += rows) {
      Strip<T> strip{data, start, std::min(depth, start + rows),
                     reinterpret_cast<std::uintptr_t>(data + start * panel<T>) + lookahead,
                     static_cast<std::uintptr_t>(round_up(row_bytes, passes) / passes)};
      Index k = 0;
      for (; k + widest <= count; k += widest)
        project_tile<V, widest>(strip, factor, count, k, out);
      for (; k + 4 <= count; k += 4) project_tile<V, 4>(strip, factor, count, k, out);
      for (; k + 2 <= count; k += 2) project_tile<V, 2>(strip, factor, count, k, out);
      if (k < count) project_tile<V, 1>(strip, factor, count, k, out);
    }
  });
}

// out[i][:] = weights[i][:] * sum over k of factor(k, i) * x[k][:]. `out` has whole panels of rows.
template <class T>
void weighted_model(const T* weights, Index depth, const T* factor, Index count, const T* x,
                    T* out) {
  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<T, bytes>;
    constexpr Index lanes = simd::lanes<V>, rows = bytes == 64 ? 8 : 4;
    for (Index i0 = 0; i0 < depth; i0 += rows) {
      const T* y = factor + at<T>(0, i0, count);
      for (Index lane = 0; lane < panel<T>; lane += 2 * lanes) {
        V left[rows] = {}, right[rows] = {};
        for (Index k = 0; k < count; ++k) {
          const V a = simd::load<V>(x + k * panel<T> + lane);
          const V b = simd::load<V>(x + k * panel<T> + lane + lanes);
          for (Index i = 0; i < rows; ++i) {
            left[i] += y[k * panel<T> + i] * a;
            right[i] += y[k * panel<T> + i] * b;
          }
        }
#pragma GCC unroll 8
        for (Index i = 0; i < rows; ++i) {
          const Index to = (i0 + i) * panel<T> + lane;
          const Index from = std::min(i0 + i, depth - 1) * panel<T> + lane;
          simd::store(out + to, left[i] * simd::load<V>(weights + from));
          simd::store(out + to + lanes, right[i] * simd::load<V>(weights + from + lanes));
        }
      }
    }
  });
}

constexpr Index pairs(Index count) { return count * (count + 1) / 2; }
constexpr Index pair(Index k, Index l) { return k >= l ? pairs(k) + l : pairs(l) + k; }

// The product of each pair of components, laid out as a factor.
template <class T>
void multiply_pairs(const T* factor, Index panels, Index count, T* products) {
  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<T, bytes>;
    T* out = products;
    for (const T* y = factor; y < factor + panels * count * panel<T>; y += count * panel<T>) {
      for (Index k = 0; k < count; ++k) {
        for (Index l = 0; l <= k; ++l, out += panel<T>) {
          for (Index c = 0; c < panel<T>; c += simd::lanes<V>) {
            simd::store(out + c,
                        simd::load<V>(y + k * panel<T> + c) * simd::load<V>(y + l * panel<T> + c));
          }
        }
      }
    }
  });
}

// Without weights every column has the same Gram matrix. It is written twice: as (pairs, panel),
// like the columns' own, and laid out as a factor.
template <class T>
void shared_gram(const T* factor, Index panels, Index count, T* by_pair, T* as_factor) {
  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<T, bytes>;
    constexpr Index lanes = simd::lanes<V>, vectors = panel<T> / lanes;
    std::fill_n(by_pair, pairs(count) * lanes, T{0});
    for (const T* y = factor; y < factor + panels * count * panel<T>; y += count * panel<T>) {
      T* sums = by_pair;
      for (Index k = 0; k < count; ++k) {
        V row_k[vectors];
        for (Index c = 0; c < vectors; ++c) row_k[c] = simd::load<V>(y + k * panel<T> + c * lanes);
        for (Index l = 0; l <= k; ++l, sums += lanes) {
          V total = simd::load<V>(sums);
          for (Index c = 0; c < vectors; ++c)
            total += row_k[c] * simd::load<V>(y + l * panel<T> + c * lanes);
          simd::store(sums, total);
        }
      }
    }
    // From the last, so that no sum is overwritten before it is read.
    for (Index k = count - 1; k >= 0; --k) {
      for (Index l = k; l >= 0; --l) {
        const auto total = static_cast<T>(simd::sum(simd::load<V>(by_pair + pair(k, l) * lanes)));
        as_factor[at<T>(k, l, count)] = as_factor[at<T>(l, k, count)] = total;
        std::fill_n(by_pair + pair(k, l) * panel<T>, panel<T>, total);
      }
    }
  });
}

// One panel's least-squares problem. Every array is (components, panel), but gram is (pairs,
// panel).
template <class T>
struct PanelProblem {
  Index count;
  const T* gram;
  T* projection;  // the numerator of equations 3 and 4
  T* response;    // gram times x: their denominator
  T* x;
};

template <class T>
void apply_gram(const PanelProblem<T> p) {
  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<T, bytes>;
    for (Index k = 0; k < p.count; ++k) {
      for (Index c = 0; c < panel<T>; c += simd::lanes<V>) {
        V total{};
        for (Index l = 0; l < p.count; ++l) {
          total += simd::load<V>(p.gram + pair(k, l) * panel<T> + c) *
                   simd::load<V>(p.x + l * panel<T> + c);
        }
        simd::store(p.response + k * panel<T> + c, total);
      }
    }
  });
}

// Updates x. Returns the sum of squared residuals, less that of the data, as `update_h` does.
template <class T>
double improve(const PanelProblem<T> p, const T* target, T shrinkage, Solver solver, Index sweeps) {
  double loss = 0;
  simd::dispatch([=, &loss](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<T, bytes>;
    constexpr T least = static_cast<T>(tiny);
    for (Index c = 0; c < panel<T>; c += simd::lanes<V>) {
      V change{};
      for (Index i = c; i < p.count * panel<T>; i += panel<T>) {
        const V x = simd::load<V>(p.x + i);
        V projection = simd::load<V>(p.projection + i), response = simd::load<V>(p.response + i);
        change += x * (response - 2 * projection);
        projection += shrinkage * simd::load<V>(target + c);
        response += shrinkage * x;
        if (solver == Solver::multiplicative) {
          // Negative data can make the numerator negative, and then the best factor is 0.
          const V updated = x * simd::positive_part(projection) / (response + least * least);
          simd::store(p.x + i, least + simd::positive_part(updated - least));
        } else {
          simd::store(p.response + i, projection - response);  // now the downhill gradient
        }
      }
      loss += simd::sum(change);
    }
    if (solver == Solver::multiplicative) return;

    for (Index sweep = 0; sweep < sweeps; ++sweep) {
      for (Index k = 0; k < p.count; ++k) {
        for (Index c = 0; c < panel<T>; c += simd::lanes<V>) {
          const Index i = k * panel<T> + c;
          const V curvature = simd::load<V>(p.gram + pair(k, k) * panel<T> + c) + shrinkage + least;
          const V before = simd::load<V>(p.x + i);
          const V after = simd::positive_part(before + simd::load<V>(p.response + i) / curvature);
          const V step = after - before;
          simd::store(p.x + i, after);
          simd::store(p.response + i, simd::load<V>(p.response + i) - shrinkage * step);
          for (Index l = 0; l < p.count; ++l) {
            T* gradient = p.response + l * panel<T> + c;
            simd::store(gradient, simd::load<V>(gradient) -
                                      step * simd::load<V>(p.gram + pair(k, l) * panel<T> + c));
          }
        }
      }
    }
    loss = 0;
    for (Index c = 0; c < panel<T>; c += simd::lanes<V>) {
      V change{};
      for (Index i = c; i < p.count * panel<T>; i += panel<T>) {
        const V x = simd::load<V>(p.x + i), pull = shrinkage * (simd::load<V>(target + c) - x);
        change -= x * (simd::load<V>(p.projection + i) + simd::load<V>(p.response + i) - pull);
      }
      loss += simd::sum(change);
    }
  });
  return loss;
}

template <class T>
struct PanelScratch {
  simd::Buffer<T> projection, response, gram, model;
};

}  // namespace

template <class T>
Factorisation<T>::Factorisation(Matrix<const T> data, Matrix<const T> weights, Matrix<const T> w,
                                Matrix<const T> h)
    : components_(h.rows) {
  const bool weighted = weights.data != nullptr;
  w_.length = data.rows;
  h_.length = data.columns;
  for (auto [side, depth] : {std::pair{&w_, h_.length}, std::pair{&h_, w_.length}}) {
    side->factor.resize(side->panels() * components_ * panel);
    side->target.resize(side->panels() * panel);
    side->data.resize(side->panels() * depth * panel);
    if (weighted) side->weights.resize(side->data.size());
  }
  // A square at a time, so that both arrangements are written in whole cache lines.
  for (Index i0 = 0; i0 < data.rows; i0 += panel) {
    for (Index j0 = 0; j0 < data.columns; j0 += panel) {
      const Index across = std::min(panel, data.columns - j0);
      const Index in_w = at<T>(j0, i0, data.columns), in_h = at<T>(i0, j0, data.rows);
      double squares[panel] = {};
      for (Index i = 0; i < std::min(panel, data.rows - i0); ++i) {
        const T* values = &data(i0 + i, j0);
        T* row = &h_.data[in_h + i * panel];
        std::copy_n(values, across, row);
        for (Index j = 0; weighted && j < across; ++j) {
          const T weight = weights(i0 + i, j0 + j);
          w_.weights[in_w + j * panel + i] = h_.weights[in_h + i * panel + j] = weight;
          row[j] = weight == 0 ? 0 : weight * values[j];
        }
        for (Index j = 0; j < across; ++j) w_.data[in_w + j * panel + i] = row[j];
        for (Index j = 0; j < across; ++j)
          squares[j] += row[j] == 0 ? 0 : static_cast<double>(row[j]) * values[j];
      }
      data_norm_ = std::accumulate(squares, squares + panel, data_norm_);
    }
  }
  for (Index k = 0; k < components_; ++k) {
    for (Index i = 0; i < data.rows; ++i) w_.factor[at<T>(k, i, components_)] = w(i, k);
    for (Index j = 0; j < data.columns; ++j) h_.factor[at<T>(k, j, components_)] = h(k, j);
  }
}

template <class T>
void Factorisation<T>::shrink(Span<const T> target, T strength) {
  std::copy(target.begin(), target.end(), h_.target.begin());
  h_.shrinkage = strength;
}

template <class T>
void Factorisation<T>::extrapolate(Side& side, T momentum) {
  if (side.previous.empty()) side.previous = side.factor;
  for (std::size_t i = 0; i < side.factor.size(); ++i) {
    const T current = side.factor[i];
    side.factor[i] = std::max<T>(current + momentum * (current - side.previous[i]), 0);
    side.previous[i] = current;
  }
}

template <class T>
void Factorisation<T>::copy_factors(Matrix<T> w, Matrix<T> h) const {
  for (Index k = 0; k < components_; ++k) {
    for (Index i = 0; i < w.rows; ++i) w(i, k) = w_.factor[at<T>(k, i, components_)];
    for (Index j = 0; j < h.columns; ++j) h(k, j) = h_.factor[at<T>(k, j, components_)];
  }
}

template <class T>
double Factorisation<T>::update(Side& side, const Side& other, Solver solver, Index threads) {
  const Index count = components_, depth = other.length;
  const bool weighted = !side.weights.empty();
  const T* fixed = other.factor.data();
  if (!weighted) {
    products_.resize(pairs(count) * panel);
    gram_.resize(round_up(count, panel) * count);
    shared_gram(fixed, other.panels(), count, products_.data(), gram_.data());
  } else if (solver == Solver::hals) {
    products_.resize(other.panels() * pairs(count) * panel);
    multiply_pairs(fixed, other.panels(), count, products_.data());
  }

  std::vector<double> losses(side.panels());
  parallel_for<PanelScratch<T>>(side.panels(), threads, [&](Index p, PanelScratch<T>& scratch) {
    scratch.projection.resize(count * panel);
    scratch.response.resize(count * panel);
    PanelProblem<T> problem{count, products_.data(), scratch.projection.data(),
                            scratch.response.data(), &side.factor[p * count * panel]};
    const Index offset = p * depth * panel;
    project(&side.data[offset], depth, fixed, count, problem.projection);

    if (!weighted) {
      project(problem.x, count, gram_.data(), count, problem.response);
    } else if (solver == Solver::multiplicative) {
      scratch.model.resize(other.panels() * panel * panel);
      weighted_model(&side.weights[offset], depth, fixed, count, problem.x, scratch.model.data());
      project(scratch.model.data(), depth, fixed, count, problem.response);
    } else {
      scratch.gram.resize(pairs(count) * panel);
      project(&side.weights[offset], depth, products_.data(), pairs(count), scratch.gram.data());
      problem.gram = scratch.gram.data();
      apply_gram(problem);
    }
    losses[p] = improve(problem, &side.target[p * panel], side.shrinkage, solver,
                        weighted ? weighted_sweeps : plain_sweeps);
  });
  return std::accumulate(losses.begin(), losses.end(), data_norm_);
}

template class Factorisation<float>;
template class Factorisation<double>;

}  // namespace balcore
