// Between NumPy arrays and the kernels' views, with every shape checked.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string>
#include <unordered_map>
#include <vector>

#include "absorption/normalise.hpp"
#include "bindings/pool.hpp"
#include "spectra/batch.hpp"

namespace balcore::bindings {

namespace py = pybind11;
using namespace py::literals;

// Converts any byte order, stride and number type, and copies only if it has to.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline constexpr Index any_size = -1;

inline void require(bool condition, const char* name, const char* problem) {
  if (!condition) throw py::value_error(std::string(name) + " " + problem);
}

// `name` must be a literal. It is made a Python string only once, which for a single spectrum saves
// more time than most kernels take.
inline py::object attribute_of(py::handle owner, const char* name) {
  static auto& strings = *new std::unordered_map<const char*, py::handle>;
  py::handle& string = strings[name];
  if (!string) string = PyUnicode_InternFromString(name);
  if (!string) throw py::error_already_set();
  return owner.attr(string);
}

template <class T>
T field(py::handle owner, const char* name) {
  return attribute_of(owner, name).cast<T>();
}

inline Index odd_field(py::handle owner, const char* name) {
  const auto value = field<Index>(owner, name);
  require(value > 0 && value % 2 == 1, name, "must be odd and positive");
  return value;
}

inline Index field_at_least(Index least, py::handle owner, const char* name) {
  const auto value = field<Index>(owner, name);
  require(value >= least, name, "is too small");
  return value;
}

// Hands out views, and keeps the arrays behind them alive.
class Inputs {
 public:
  template <class T>
  Span<const T> vector(py::handle source, const char* name, Index size = any_size) {
    const Array<T> array = keep<T>(source, name);
    require(array.ndim() == 1, name, "must have one dimension");
    require(size == any_size || array.size() == size, name, "has the wrong length");
    return {array.data(), array.size()};
  }

  template <class T>
  Span<const T> attribute(py::handle owner, const char* name, Index size = any_size) {
    return vector<T>(attribute_of(owner, name), name, size);
  }

  template <class T>
  Matrix<const T> matrix(py::handle source, const char* name, Index rows = any_size,
                         Index columns = any_size) {
    const Array<T> array = keep<T>(source, name);
    require(array.ndim() == 2, name, "must have two dimensions");
    require((rows == any_size || array.shape(0) == rows) &&
                (columns == any_size || array.shape(1) == columns),
            name, "has the wrong shape");
    return {array.data(), array.shape(0), array.shape(1)};
  }

  Batch batch(py::handle source) {
    Batch batch;
    batch.origin = attribute<double>(source, "origin");
    batch.coarseness = attribute<double>(source, "coarseness", batch.size());
    batch.offsets = attribute<Index>(source, "offsets", batch.size() + 1);
    require(batch.offsets[0] == 0, "offsets", "must start at 0");
    for (Index i = 0; i < batch.size(); ++i) {
      require(batch.offsets[i] <= batch.offsets[i + 1], "offsets", "must not fall");
      require(std::abs(batch.origin[i]) < 1e9, "origin", "must be finite");
      require(batch.coarseness[i] >= 1, "coarseness", "must be at least 1");
    }
    const Index pixels = batch.offsets[batch.size()];
    batch.flux = attribute<float>(source, "flux", pixels);
    batch.ivar = attribute<float>(source, "ivar", pixels);
    batch.flags = attribute<Flags>(source, "flags", pixels);
    return batch;
  }

  // Without its `extent`, which only the searches read.
  Normalised normalised(py::handle source, const Batch& batch) {
    const Index pixels = batch.flux.size();
    return {attribute<float>(source, "ratio", pixels),
            attribute<float>(source, "weight", pixels),
            attribute<Flags>(source, "state", pixels),
            {}};
  }

 private:
  template <class T>
  Array<T> keep(py::handle source, const char* name) {
    auto array = Array<T>::check_(source) ? py::reinterpret_borrow<Array<T>>(source)
                                          : Array<T>::ensure(source);
    require(static_cast<bool>(array), name, "must be an array of numbers");
    if (reinterpret_cast<std::uintptr_t>(array.py::array::data()) % alignof(T) != 0) {
      array = Array<T>::ensure(array.attr("copy")());
    }
    kept_.push_back(array);
    return array;
  }

  std::vector<py::object> kept_;
};

// Each copies an array that must have just the shape of `values`.
template <class T, std::size_t size>
void fill(std::array<T, size>& values, py::handle source, const char* name) {
  std::copy_n(Inputs().vector<T>(source, name, size).begin(), size, values.begin());
}

template <class T, std::size_t rows, std::size_t columns>
void fill(std::array<std::array<T, columns>, rows>& values, py::handle source, const char* name) {
  Inputs inputs;
  const auto matrix = inputs.matrix<T>(source, name, rows, columns);
  for (Index i = 0; i < matrix.rows; ++i) std::copy_n(&matrix(i, 0), columns, values[i].begin());
}

template <class T, std::size_t size>
void fill_from(std::array<T, size>& values, py::handle owner, const char* name) {
  fill(values, attribute_of(owner, name), name);
}

// A new array, and the view through which a kernel fills it.
template <class T>
struct Output {
  explicit Output(Index size) : array(allocate(size)), span(array.mutable_data(), size) {}

  static py::array_t<T> allocate(Index size) {
    if (!suits_pool(size * sizeof(T))) return py::array_t<T>(size);
    const auto [memory, owner] = take_from_pool(size * sizeof(T));
    return py::array_t<T>(size, static_cast<T*>(memory), owner);
  }

  py::array_t<T> array;
  Span<T> span;
};

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

// Runs a kernel with the GIL released.
template <class Work>
auto unlocked(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

void bind_fits(py::module_& module);
void bind_spectra(py::module_& module);
void bind_nmf(py::module_& module);
void bind_continuum(py::module_& module);
void bind_joint_fit(py::module_& module);
void bind_redshift(py::module_& module);
void bind_absorption(py::module_& module);
void bind_outflows(py::module_& module);
void bind_absorbers(py::module_& module);
void bind_emission(py::module_& module);
void bind_windows(py::module_& module);
void bind_neighbours(py::module_& module);
void bind_population(py::module_& module);

}  // namespace balcore::bindings
