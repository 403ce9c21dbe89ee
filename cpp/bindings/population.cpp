#include "bindings/arrays.hpp"
#include "population/band_fluxes.hpp"
#include "population/expected_counts.hpp"
#include "population/normal_draws.hpp"

namespace balcore::bindings {
namespace {

py::array fluxes_in_bands(py::handle responses, py::handle terms, py::handle coefficients,
                          py::handle boxes) {
  Inputs inputs;
  const auto bands = inputs.matrix<float>(responses, "responses");
  ModelSpectra spectra;
  spectra.terms = inputs.matrix<float>(terms, "terms", any_size, bands.columns);
  spectra.coefficients =
      inputs.matrix<float>(coefficients, "coefficients", any_size, spectra.terms.rows);
  const Index count = spectra.coefficients.rows;
  spectra.boxes = inputs.matrix<float>(boxes, "boxes", count);
  require(spectra.boxes.columns % 3 == 0, "boxes", "must have three numbers each");
  Output<double> fluxes(count * bands.rows);
  unlocked([&] { band_fluxes(spectra, bands, {fluxes.span.data(), count, bands.rows}); });
  return fluxes.array.reshape({count, bands.rows});
}

template <class Limit>
bool all_below(Matrix<const std::int32_t> indices, const Limit& limit_of_column) {
  bool inside = true;
  for (Index j = 0; j < indices.rows; ++j) {
    for (Index k = 0; k < indices.columns; ++k) {
      inside &= (0 <= indices(j, k)) & (indices(j, k) < limit_of_column(k));
    }
  }
  return inside;
}

py::array counts_expected(py::handle log_weights, py::handle levels, py::list tables,
                          py::handle bins, Index count) {
  Inputs inputs;
  std::vector<Matrix<const double>> factors;
  Index columns = 1;
  for (const py::handle table : tables) {
    factors.push_back(inputs.matrix<double>(table, "factors"));
    require(factors.back().columns > 0, "factors", "must each have a column");
    columns += factors.back().columns - 1;
  }
  BinnedSample sample;
  sample.log_weights = inputs.vector<double>(log_weights, "log_weights");
  const Index objects = sample.log_weights.size();
  sample.levels = inputs.matrix<std::int32_t>(levels, "levels", objects, py::len(tables));
  sample.bins = inputs.matrix<std::int32_t>(bins, "bins", objects);
  require(0 <= count && count < Index{1} << 31, "count", "is absurd");
  Output<double> counts(count * columns);
  unlocked([&] {
    require(all_below(sample.levels, [&](Index k) { return factors[k].rows; }), "levels",
            "must be rows of their factors");
    require(all_below(sample.bins, [&](Index) { return count; }), "bins", "must be under count");
    expected_counts(sample, factors, {counts.span.data(), count, columns});
  });
  return counts.array.reshape({count, columns});
}

// From the high and low halves of PCG64's state, and then of its increment.
NormalDraws draws_from(const py::tuple& halves) {
  const auto half = [&](int i) { return NormalDraws::Wide{halves[i].cast<std::uint64_t>()}; };
  return {half(0) << 64 | half(1), half(2) << 64 | half(3)};
}

py::array scattered(NormalDraws& draws, py::handle values, py::handle errors) {
  Inputs inputs;
  const auto centres = inputs.matrix<double>(values, "values");
  const Index bands = centres.rows, objects = centres.columns;
  const auto widths = inputs.matrix<double>(errors, "errors", bands, objects);
  Output<double> result(bands * objects);
  unlocked([&] { draws.scatter(centres, widths, {result.span.data(), bands, objects}); });
  return result.array.reshape({bands, objects});
}

}  // namespace

void bind_population(py::module_& module) {
  module.def("band_fluxes", fluxes_in_bands, "responses"_a, "terms"_a, "coefficients"_a, "boxes"_a);
  module.def("expected_counts", counts_expected, "log_weights"_a, "levels"_a, "factors"_a, "bins"_a,
             "count"_a);
  py::class_<NormalDraws>(module, "NormalDraws")
      .def(py::init(&draws_from), "halves"_a)
      .def("scatter", scattered, "values"_a, "errors"_a);
}

}  // namespace balcore::bindings
