#include "io/fits.hpp"

#include "bindings/arrays.hpp"
#include "io/arms.hpp"

namespace balcore::bindings {
namespace {

// One row gives a number or a list of them; more give a flat array, which takes over the memory.
template <class T>
py::object to_python(fits::Cells<T>& cells) {
  if (cells.rows == 1) {
    if (cells.size == 1) return py::cast(cells.values[0]);
    py::list values(cells.size);
    for (Index i = 0; i < cells.size; ++i) values[i] = cells.values[i];
    return values;
  }
  const py::capsule owner(cells.values.get(),
                          [](void* values) { delete[] static_cast<T*>(values); });
  return py::array_t<T>(cells.size, cells.values.release(), owner);
}

py::object to_python(std::monostate) { return {}; }

// For each table, the wanted columns that it has.
py::object read_tables(const py::bytes& content, const py::sequence& names_by_table) {
  const auto file = static_cast<std::string_view>(content);
  std::vector<fits::Names> wanted;
  for (const py::object names : names_by_table) {
    fits::Names& copies = wanted.emplace_back();
    for (const py::handle name : names) copies.push_back(name.cast<std::string>());
  }
  auto tables = unlocked([&] { return fits::read_tables(file, wanted); });
  if (!tables) return py::none();
  py::list found;
  for (std::size_t table = 0; table < wanted.size(); ++table) {
    py::dict columns;
    for (std::size_t i = 0; i < wanted[table].size(); ++i) {
      const py::object cells =
          std::visit([](auto& each) { return to_python(each); }, (*tables)[table][i]);
      if (cells) columns[py::str(wanted[table][i])] = cells;
    }
    found.append(columns);
  }
  return found;
}

py::object read_primary(const py::bytes& content, const py::sequence& keywords) {
  const auto file = static_cast<std::string_view>(content);
  const auto unit = fits::read_unit(file, 0);
  if (!unit || unit->data.empty()) return py::none();
  const std::vector<fits::Card> cards = fits::read_cards(unit->header);
  py::dict found;
  for (const py::object keyword : keywords) {
    const auto text = keyword.cast<std::string_view>();
    for (const fits::Card& card : cards) {
      if (card.keyword != text) continue;
      if (found.contains(keyword)) return py::none();
      found[keyword] = py::str(card.value.data(), card.value.size());
    }
  }
  return py::make_tuple(found, unit->data.data() - file.data());
}

Arm arm_of(py::handle source, Index exposures, Index grid, Inputs& inputs) {
  const auto places = inputs.attribute<Index>(source, "places");
  for (const Index place : places)
    require(place >= 0 && place < grid, "places", "are off the grid");
  return {places, inputs.matrix<double>(source.attr("flux"), "flux", exposures, places.size()),
          inputs.matrix<double>(source.attr("ivar"), "ivar", exposures, places.size()),
          inputs.matrix<bool>(source.attr("masked"), "masked", exposures, places.size())};
}

// The flux and the ivar, as (2, count, grid).
py::array joined_arms(const py::sequence& sources, py::handle target_values, Index count,
                      Index grid) {
  require(count >= 0 && grid >= 0, "count and grid", "must not be negative");
  Inputs inputs;
  const auto targets = inputs.vector<Index>(target_values, "targets");
  std::vector<Arm> arms;
  for (const py::object arm : sources) arms.push_back(arm_of(arm, targets.size(), grid, inputs));
  Output<double> joined(2 * count * grid);
  double* const flux = joined.span.data();
  unlocked(
      [&] { join_arms(arms, targets, {flux, count, grid}, {flux + count * grid, count, grid}); });
  return joined.array.reshape({Index{2}, count, grid});
}

}  // namespace

void bind_fits(py::module_& module) {
  module.def("read_tables", read_tables, "content"_a, "names_by_table"_a);
  module.def("read_primary", read_primary, "content"_a, "keywords"_a);
  module.def("join_arms", joined_arms, "arms"_a, "targets"_a, "count"_a, "grid"_a);
}

}  // namespace balcore::bindings
