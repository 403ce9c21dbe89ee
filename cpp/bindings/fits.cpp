#include "io/fits.hpp"

#include <algorithm>

#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

bool same_name(std::string_view name, std::string_view capitals) {
  return std::equal(name.begin(), name.end(), capitals.begin(), capitals.end(),
                    [](char a, char b) { return (a >= 'a' && a <= 'z' ? a - 'a' + 'A' : a) == b; });
}

// One row gives a number or a list of them; more give a flat array.
template <class T>
py::object cells(const fits::Unit& table, const fits::Column& column,
                 void (*read)(const fits::Unit&, const fits::Column&, T*)) {
  if (table.rows == 1 && column.repeat == 1) {
    T value{};
    read(table, column, &value);
    return py::cast(value);
  }
  Output<T> values(table.rows * column.repeat);
  read(table, column, values.span.data());
  return table.rows == 1 ? values.array.attr("tolist")() : py::object(values.array);
}

// The wanted columns that the table has, or None if any of them is not plain numbers.
py::object wanted_columns(const fits::Unit& table, py::handle names) {
  py::dict found;
  for (const py::handle name : names) {
    const auto text = name.cast<std::string_view>();
    for (const fits::Column& column : table.columns) {
      if (!same_name(column.name, text)) continue;
      if (!column.plain || found.contains(name)) return py::none();
      if (column.type == 'E' || column.type == 'D') {
        found[name] = cells<double>(table, column, fits::read_reals);
      } else if (column.type == 'I' || column.type == 'J' || column.type == 'K') {
        found[name] = cells<Index>(table, column, fits::read_integers);
      } else {
        return py::none();
      }
    }
  }
  return found;
}

py::object read_tables(const py::bytes& content, const py::sequence& names_by_table) {
  const auto file = static_cast<std::string_view>(content);
  auto unit = fits::read_unit(file, 0);
  if (!unit || !unit->data.empty()) return py::none();
  py::list tables;
  for (const py::object names : names_by_table) {
    unit = fits::read_unit(file, unit->end);
    if (!unit) return py::none();
    const py::object columns = wanted_columns(*unit, names);
    if (columns.is_none()) return py::none();
    tables.append(columns);
  }
  return tables;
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

}  // namespace

void bind_fits(py::module_& module) {
  module.def("read_tables", read_tables, "content"_a, "names_by_table"_a);
  module.def("read_primary", read_primary, "content"_a, "keywords"_a);
}

}  // namespace balcore::bindings
