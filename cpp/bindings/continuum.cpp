#include <algorithm>

#include "bindings/arrays.hpp"
#include "continuum/masked_fit.hpp"
#include "continuum/narrow_lines.hpp"

namespace balcore::bindings {
namespace {

MaskRule mask_rule(py::handle rule) {
  return {odd_field(rule, "window"), field_at_least(0, rule, "grow"), field<float>(rule, "sigmas"),
          field<bool>(rule, "by_majority"), field<float>(rule, "depth")};
}

FitRule fit_rule(py::handle rule, double pixel_width) {
  const py::object slope = rule.attr("slope");
  return {mask_rule(rule.attr("mask")),
          {field_at_least(1, slope, "block"), field<double>(slope, "misfit"),
           field<double>(slope, "prior"), pixel_width},
          field<bool>(rule, "weighted"),
          field<float>(rule, "noise_floor"),
          field<float>(rule, "excess_floor"),
          field<float>(rule, "excess_margin"),
          field<float>(rule, "excess_sigmas"),
          field_at_least(1, rule, "excess_block"),
          field_at_least(1, slope, "alignment"),
          field<Index>(rule, "max_iterations"),
          field_at_least(1, rule, "min_pixels"),
          field<double>(rule, "min_significance"),
          field<float>(rule, "dip_depth"),
          field_at_least(1, rule, "dip_window"),
          field<bool>(rule, "manual_mask_replaces")};
}

NormalEquations normal_equations(py::handle gram, py::handle projection, Index size = any_size) {
  Inputs inputs;
  const auto right = inputs.vector<double>(projection, "projection", size);
  const auto left = inputs.matrix<double>(gram, "gram", right.size(), right.size());
  require(right.size() <= max_components, "projection", "has too many components");
  NormalEquations problem;
  problem.size = right.size();
  std::copy(right.begin(), right.end(), problem.projection.begin());
  for (Index i = 0; i < problem.size; ++i)
    std::copy_n(&left(i, 0), problem.size, problem.gram[i].begin());
  return problem;
}

simd::Buffer<float> padded(py::handle source, const char* name, const Basis& basis) {
  Inputs inputs;
  const auto values = inputs.vector<float>(source, name, basis.pixels());
  simd::Buffer<float> result(basis.padded());
  std::copy(values.begin(), values.end(), result.begin());
  return result;
}

Bitmap bitmap(py::handle source, const char* name, const Basis& basis) {
  Inputs inputs;
  const auto values = inputs.vector<bool>(source, name, basis.pixels());
  Bitmap result(basis.padded());
  for (Index i = 0; i < values.size(); ++i) result.add_bits(i, values[i]);
  return result;
}

PreparedComponents make_model(py::handle components, Index first_pixel, py::handle composite,
                              py::handle emphasis, py::handle initial_mask, py::handle maskable,
                              py::handle off_slope, Index dip_start, Index dip_stop,
                              py::handle prior_gram, py::handle prior_projection,
                              const py::sequence& smaller_sets) {
  Inputs inputs;
  const auto matrix = inputs.matrix<float>(components, "components");
  require(matrix.rows > 0 && matrix.rows <= max_components, "components", "must number 1 to 32");
  const Basis basis(matrix);
  std::vector<std::vector<Coefficients>> mixings;
  for (const py::object set : smaller_sets) {
    const auto mixing = inputs.matrix<double>(set, "smaller_sets", any_size, basis.size());
    require(mixing.rows <= basis.size(), "smaller_sets", "must be smaller");
    auto& rows = mixings.emplace_back(mixing.rows);
    for (Index k = 0; k < mixing.rows; ++k)
      std::copy_n(&mixing(k, 0), basis.size(), rows[k].begin());
  }
  return {basis,
          first_pixel,
          padded(composite, "composite", basis),
          padded(emphasis, "emphasis", basis),
          bitmap(initial_mask, "initial_mask", basis),
          bitmap(maskable, "maskable", basis),
          bitmap(off_slope, "off_slope", basis),
          dip_start,
          dip_stop,
          normal_equations(prior_gram, prior_projection, basis.size()),
          mixings};
}

py::tuple fit_batch(py::handle source, const py::tuple& model_list, py::handle choices,
                    py::handle slope_limits, py::handle rule, double pixel_width,
                    bool keep_normalisation, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  std::vector<const PreparedComponents*> models;
  for (const py::handle model : model_list)
    models.push_back(&model.cast<const PreparedComponents&>());
  const auto choice = inputs.vector<Index>(choices, "choice", batch.size());
  for (const Index i : choice)
    require(i < static_cast<Index>(models.size()), "choice", "names no model");
  const auto slope_limit = inputs.vector<double>(slope_limits, "slope_limit", batch.size());
  const FitRule parameters = fit_rule(rule, pixel_width);

  const Index pixels = batch.flux.size();
  Output<float> continuum(pixels), error(pixels), normalisation(keep_normalisation ? pixels : 0);
  Output<Flags> flags(pixels);
  Output<Fit> fits(batch.size());
  unlocked([&] {
    masked_fit(batch, models, choice, slope_limit, parameters,
               {continuum.span, error.span, normalisation.span, flags.span}, fits.span, threads);
  });
  return py::make_tuple(continuum.array, error.array, normalisation.array, flags.array, fits.array);
}

py::array narrow(py::handle source, py::handle rule, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const NarrowRule parameters{odd_field(rule, "window"), field<float>(rule, "sigmas"),
                              field<float>(rule, "spike_sigmas"),
                              field<float>(rule, "spike_factor")};
  Output<Flags> flags(batch.flux.size());
  unlocked([&] { flag_narrow(batch, parameters, flags.span, threads); });
  return flags.array;
}

py::array mask(py::handle flux, py::handle model, py::handle ivar, py::handle rule) {
  Inputs inputs;
  const auto values = inputs.vector<float>(flux, "flux");
  const auto expected = inputs.vector<float>(model, "model", values.size());
  const auto weights = inputs.vector<float>(ivar, "ivar", values.size());
  const MaskRule parameters = mask_rule(rule);
  Output<Flags> out(values.size());
  unlocked([&] {
    MaskScratch scratch;
    Bitmap found(values.size());
    mask_absorption(values, expected, weights, 0, parameters, found, scratch);
    std::fill(out.span.begin(), out.span.end(), 0);
    found.each_run(
        [&](Index start, Index stop) { std::fill_n(&out.span[start], stop - start, 1); });
  });
  return out.array.view("bool");
}

py::array nnls(py::handle gram, py::handle projection) {
  const NormalEquations problem = normal_equations(gram, projection);
  Coefficients x{};
  solve_nonnegative(problem, x);
  return py::array_t<double>(problem.size, x.data());
}

}  // namespace

void bind_continuum(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(Fit, status, components, pixels, masked, chi2, slope, reduced,
                       slope_corrected, dip_masked, dip_remains);
  module.attr("MAX_COMPONENTS") = max_components;
  module.attr("FITTED") = static_cast<int>(fitted);
  module.attr("TOO_FEW_PIXELS") = static_cast<int>(too_few_pixels);
  module.attr("NO_SIGNAL") = static_cast<int>(no_signal);
  module.attr("DIVERGED") = static_cast<int>(diverged);
  py::class_<PreparedComponents>(module, "PreparedComponents")
      .def(py::init(&make_model), py::kw_only(), "components"_a, "first_pixel"_a, "composite"_a,
           "emphasis"_a, "initial_mask"_a, "maskable"_a, "off_slope"_a, "dip_start"_a, "dip_stop"_a,
           "prior_gram"_a, "prior_projection"_a, "smaller_sets"_a);
  module.def("masked_fit", fit_batch, "batch"_a, "models"_a, "choice"_a, "slope_limit"_a, "rule"_a,
             "pixel_width"_a, "keep_normalisation"_a, "threads"_a = 1);
  module.def("flag_narrow", narrow, "batch"_a, "rule"_a, "threads"_a = 1);
  module.def("mask_absorption", mask, "flux"_a, "model"_a, "ivar"_a, "rule"_a);
  module.def("nnls", nnls, "gram"_a, "projection"_a);
}

}  // namespace balcore::bindings
