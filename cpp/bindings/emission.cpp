#include "continuum/emission.hpp"

#include "bindings/arrays.hpp"
#include "continuum/line_match.hpp"
#include "core/simd.hpp"

namespace balcore::bindings {
namespace {

Band band(py::handle positions, const char* name) {
  Inputs inputs;
  const auto ends = inputs.vector<double>(positions, name, 2);
  require(std::abs(ends[0]) < 1e9 && std::abs(ends[1]) < 1e9, name, "must be finite");
  return {ends[0], ends[1]};
}

py::array band_flux(py::handle source, py::handle continua, py::handle positions, Index window,
                    Index min_pixels, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const auto continuum = inputs.vector<float>(continua, "continuum", batch.flux.size());
  require(window > 0 && window % 2 == 1, "window", "must be odd and positive");
  const BandFluxRule rule{band(positions, "band"), window, min_pixels};
  Output<BandFlux> results(batch.size());
  unlocked([&] { measure_band_flux(batch, continuum, rule, results.span, threads); });
  return results.array;
}

py::array line(py::handle source, py::handle continua, py::handle blue_anchor,
               py::handle red_anchor, py::handle positions, double pixel_width, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const auto continuum = inputs.vector<float>(continua, "continuum", batch.flux.size());
  const LineRule rule{band(blue_anchor, "blue_anchor"), band(red_anchor, "red_anchor"),
                      band(positions, "line"), pixel_width};
  Output<Line> lines(batch.size());
  unlocked([&] { measure_line(batch, continuum, rule, lines.span, threads); });
  return lines.array;
}

py::array match(py::handle source, py::handle contrast, Index first_bin, py::handle rule,
                Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const MatchRule parameters{field_at_least(1, rule, "bin"),
                             odd_field(rule, "window"),
                             field<float>(rule, "misfit"),
                             field<float>(rule, "lowest"),
                             field<float>(rule, "highest"),
                             field_at_least(0, rule, "slack"),
                             first_bin,
                             inputs.vector<float>(contrast, "contrast")};
  require(parameters.bin % simd::block == 0, "bin", "must be a multiple of 16");
  require(parameters.lowest < parameters.highest, "lowest", "must be below highest");
  Output<LineMatch> matches(batch.size());
  unlocked([&] { match_lines(batch, parameters, matches.span, threads); });
  return matches.array;
}

}  // namespace

void bind_emission(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(BandFlux, flux, snr);
  PYBIND11_NUMPY_DTYPE(Line, equivalent_width, midpoint);
  PYBIND11_NUMPY_DTYPE(LineMatch, strength, significance, best_strength, best_significance,
                       best_shift);
  module.def("measure_band_flux", band_flux, "batch"_a, "continuum"_a, "band"_a, "window"_a,
             "min_pixels"_a, "threads"_a = 1);
  module.def("measure_line", line, "batch"_a, "continuum"_a, "blue_anchor"_a, "red_anchor"_a,
             "line"_a, "pixel_width"_a, "threads"_a = 1);
  module.def("match_lines", match, "batch"_a, "contrast"_a, "first_bin"_a, "rule"_a,
             "threads"_a = 1);
}

}  // namespace balcore::bindings
