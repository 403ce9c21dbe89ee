#include "neighbours/kd_tree.hpp"

#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

void check_interrupts() {
  const py::gil_scoped_acquire lock;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

template <class Label, class T>
LabelledTree<Label> build_from(py::handle points, py::handle labels, Index threads) {
  Inputs inputs;
  const auto coordinates = inputs.matrix<T>(points, "points");
  const auto codes = inputs.vector<Label>(labels, "labels", coordinates.rows);
  require(coordinates.rows >= 2 && threads >= 1, "points", "must be at least two");
  require(coordinates.columns >= 1 && coordinates.columns <= most_dimensions, "points",
          "has too many or too few dimensions");
  return unlocked(
      [&] { return LabelledTree<Label>(coordinates, codes, threads, check_interrupts); });
}

template <class Label>
LabelledTree<Label> build(const py::array& points, py::handle labels, Index threads) {
  return (points.itemsize() == sizeof(float) && points.dtype().kind() == 'f'
              ? build_from<Label, float>
              : build_from<Label, double>)(points, labels, threads);
}

template <class Label>
py::tuple query(const LabelledTree<Label>& tree, py::handle points, Index threads) {
  Inputs inputs;
  const auto coordinates = inputs.matrix<double>(points, "points", any_size, tree.dimensions());
  Output<Label> nearest(coordinates.rows), second(coordinates.rows);
  unlocked([&] { tree.query(coordinates, nearest.span, second.span, threads); });
  return py::make_tuple(nearest.array, second.array);
}

template <class Label>
void bind_tree(py::module_& module, const char* name) {
  py::class_<LabelledTree<Label>>(module, name)
      .def(py::init(&build<Label>), "points"_a, "labels"_a, "threads"_a)
      .def("query", query<Label>, "points"_a, "threads"_a);
}

}  // namespace

void bind_neighbours(py::module_& module) {
  module.attr("MAX_DIMENSIONS") = most_dimensions;
  bind_tree<std::uint8_t>(module, "Tree8");
  bind_tree<std::int64_t>(module, "Tree64");
}

}  // namespace balcore::bindings
