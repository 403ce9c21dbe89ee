// Just enough FITS to find a few cards and columns in a survey's files, without parsing the rest.
//
// Whatever is unusual or damaged makes these functions give up, and astropy takes over.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "core/span.hpp"

namespace balcore::fits {

struct Card {
  std::string_view keyword;
  std::string_view value;  // trimmed, without its comment or quotes
  bool quoted;
};

struct Column {
  std::string_view name;
  char type = 0;  // the letter of TFORM
  Index repeat = 0;
  Index offset = 0;   // within a row
  bool plain = true;  // no TSCAL, TZERO or TNULL
};

struct Unit {
  std::string_view header, data;
  Index end = 0;  // where the next unit starts
  Index rows = 0, row_bytes = 0;
  std::vector<Column> columns;  // empty unless this is a binary table
};

// The header-data unit at `start`: the primary one, or a binary table.
std::optional<Unit> read_unit(std::string_view file, Index start);

// Every card. One whose value cannot be read has an empty one.
std::vector<Card> read_cards(std::string_view header);

// All the numbers in a column, row after row.
template <class T>
struct Cells {
  std::unique_ptr<T[]> values;
  Index size, rows;
};

// Nothing for a column that the table lacks; reals for type E or D; integers for I, J or K.
using Numbers = std::variant<std::monostate, Cells<double>, Cells<Index>>;
using Names = std::vector<std::string>;  // in capitals

// The named columns of the first tables of a file, all of which must be plain numbers.
std::optional<std::vector<std::vector<Numbers>>> read_tables(
    std::string_view file, const std::vector<Names>& names_by_table);

}  // namespace balcore::fits
