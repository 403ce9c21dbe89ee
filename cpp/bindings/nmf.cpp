#include "nmf/factorisation.hpp"

#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

template <class T>
Factorisation<T> start(py::handle data, py::handle weights, py::handle w, py::handle h) {
  Inputs inputs;
  const auto values = inputs.matrix<T>(data, "data");
  const auto right = inputs.matrix<T>(h, "h", any_size, values.columns);
  const auto left = inputs.matrix<T>(w, "w", values.rows, right.rows);
  require(values.rows > 0 && values.columns > 0 && right.rows > 0, "data", "must not be empty");
  const auto weighting = weights.is_none()
                             ? Matrix<const T>{}
                             : inputs.matrix<T>(weights, "weights", values.rows, values.columns);
  return unlocked([&] { return Factorisation<T>(values, weighting, left, right); });
}

template <class T>
py::tuple factors(const Factorisation<T>& self) {
  py::array_t<T> w({self.rows(), self.components()}), h({self.components(), self.columns()});
  self.copy_factors({w.mutable_data(), self.rows(), self.components()},
                    {h.mutable_data(), self.components(), self.columns()});
  return py::make_tuple(w, h);
}

template <class T>
void shrink(Factorisation<T>& self, py::handle target, T strength) {
  self.shrink(Inputs().vector<T>(target, "target", self.columns()), strength);
}

template <class T>
void bind_factorisation(py::module_& module, const char* name) {
  using Unlocked = py::call_guard<py::gil_scoped_release>;
  py::class_<Factorisation<T>>(module, name)
      .def(py::init(&start<T>), "data"_a, "weights"_a, "w"_a, "h"_a)
      .def("shrink", shrink<T>, "target"_a, "strength"_a)
      .def("update_w", &Factorisation<T>::update_w, "solver"_a, "threads"_a, Unlocked())
      .def("update_h", &Factorisation<T>::update_h, "solver"_a, "threads"_a, Unlocked())
      .def("extrapolate_w", &Factorisation<T>::extrapolate_w, "momentum"_a)
      .def("extrapolate_h", &Factorisation<T>::extrapolate_h, "momentum"_a)
      .def("factors", factors<T>);
}

}  // namespace

void bind_nmf(py::module_& module) {
  py::enum_<Solver>(module, "Solver")
      .value("mu", Solver::multiplicative)
      .value("hals", Solver::hals);
  bind_factorisation<float>(module, "Factorisation32");
  bind_factorisation<double>(module, "Factorisation64");
}

}  // namespace balcore::bindings
