#include "bindings/arrays.hpp"
#include "redshift/scan.hpp"

namespace balcore::bindings {
namespace {

ScanTemplate make_template(py::handle source) {
  Inputs inputs;
  const Index bins = inputs.attribute<float>(source, "mean").size();
  require(bins >= scan_knot_bins + simd::block, "mean", "is too short");
  const auto append = [&](const char* name, simd::Buffer<float>& to) {
    const auto given = inputs.attribute<float>(source, name, bins);
    to.insert(to.end(), given.begin(), given.end());
  };
  ScanTemplate model{field<Index>(source, "first_bin"), bins, {}, {}, {}, {}};
  // In the order of scan_row.
  for (const char* name : {"mean", "continuum", "in_forest", "starts", "ends", "trust"})
    append(name, model.rows);
  const auto modes = inputs.matrix<float>(source.attr("modes"), "modes", scan_modes, bins);
  model.rows.insert(model.rows.end(), modes.data, modes.data + scan_modes * bins);
  fill_from(model.least_weight, source, "least_weight");
  append("forest_transmission", model.forest_transmission);
  append("forest_variance", model.forest_variance);
  return model;
}

py::array scan_batch(py::handle source, py::handle spectra, py::handle first_shifts, Index shifts,
                     const ScanTemplate& model, py::handle rule, double pixel_width,
                     const ScanTemplate* rival, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const auto shift = inputs.attribute<double>(source, "shift", batch.size());
  const auto chosen = inputs.vector<Index>(spectra, "chosen");
  const auto first_shift = inputs.vector<Index>(first_shifts, "first_shift", chosen.size());
  for (const Index i : chosen) {
    require(0 <= i && i < batch.size(), "chosen", "is not in the batch");
    require(std::abs(shift[i]) < 1e9, "shift", "must be finite");
  }
  require(shifts > 0, "shifts", "must be positive");
  require(!rival || (shifts == simd::block && rival->bins == model.bins &&
                     rival->first_bin == model.first_bin),
          "rival", "needs one block of shifts, and the model's bins");
  const auto annealing = inputs.attribute<float>(rule, "annealing");
  const ScanRule parameters{
      static_cast<float>(field<double>(rule, "slope") * pixel_width * scan_pixels * scan_knot_bins),
      field<float>(rule, "bend"),
      field<float>(rule, "residual"),
      field<float>(rule, "line_residual"),
      field<float>(rule, "absorbed"),
      field<float>(rule, "absorbed_scatter"),
      field<float>(rule, "faintest_emission"),
      annealing,
      inputs.attribute<float>(rule, "kept", annealing.size())};
  for (const float share : parameters.kept) require(share > 0, "kept", "must be positive");
  Output<ScanResult> results(chosen.size() * shifts);
  unlocked([&] {
    scan_redshifts(batch, shift, chosen, first_shift, model, rival, parameters,
                   {results.span.data(), chosen.size(), shifts}, threads);
  });
  return results.array.reshape({chosen.size(), shifts});
}

}  // namespace

void bind_redshift(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(ScanResult, evidence, structure);
  module.attr("SCAN_PIXELS") = scan_pixels;
  module.attr("SHIFTS_AT_ONCE") = simd::block;
  py::class_<ScanTemplate>(module, "ScanTemplate").def(py::init(&make_template), "template"_a);
  module.def("scan_redshifts", scan_batch, "batch"_a, "chosen"_a, "first_shift"_a, "shifts"_a,
             "model"_a, "rule"_a, "pixel_width"_a, "rival"_a = py::none(), "threads"_a = 1);
}

}  // namespace balcore::bindings
