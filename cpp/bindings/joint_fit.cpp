#include "continuum/joint_fit.hpp"

#include "bindings/arrays.hpp"
#include "continuum/forest.hpp"

namespace balcore::bindings {
namespace {

AbsorptionChain chain_from(py::handle source) {
  AbsorptionChain chain;
  fill_from(chain.transmission, source, "transmission");
  fill_from(chain.start, source, "start");
  chain.trough_width = field<float>(source, "trough_width");
  chain.narrow_width = field<float>(source, "narrow_width");
  chain.rates = {field<float>(source, "redraw"), field<float>(source, "enter_narrow"),
                 field<float>(source, "leave_narrow")};
  return chain;
}

JointModel make_model(Index first_pixel, py::handle mean, py::handle modes, py::handle stiffness,
                      py::handle residual, py::handle forest, py::handle suspect, py::handle chain,
                      Index slide, py::handle shifts) {
  Inputs inputs;
  const Index bins = inputs.vector<float>(mean, "mean").size();
  require(bins > 0, "mean", "must not be empty");
  // Each array is padded with its last value.
  const auto append = [bins](auto values, auto& to) {
    to.insert(to.end(), values.begin(), values.end());
    to.resize(to.size() + round_up(bins, segment_bins) - bins, values[bins - 1]);
  };
  const auto matrix = inputs.matrix<float>(modes, "modes", any_size, bins);
  require(matrix.rows > 0 && matrix.rows <= max_modes - tile && matrix.rows % tile == 0, "modes",
          "must number 4, 8 and so on to 32");
  JointModel model{};
  model.first_pixel = first_pixel;
  model.bins = bins;
  model.count = matrix.rows;
  model.chain = chain_from(chain);
  const auto if_negative = inputs.vector<double>(stiffness, "stiffness", matrix.rows);
  model.stiffness.assign(if_negative.begin(), if_negative.end());
  const auto leading = inputs.attribute<Index>(chain, "leading", 2);
  const auto companions = inputs.attribute<Index>(chain, "companions");
  model.leading = {leading[0], leading[1]};
  model.companions.assign(companions.begin(), companions.end());
  for (const Index apart : companions) require(apart > 0, "companions", "must lie to the blue");
  model.reaching.resize(round_up(bins, segment_bins) / segment_bins);
  for (Index k = 0; k < matrix.rows; ++k) {
    append(matrix.row(k), model.modes);
    for (Index b = 0; b < bins; ++b)
      if (matrix(k, b) != 0) model.reaching[b / segment_bins] = round_up(k + 1, tile);
  }
  require(0 <= slide && slide < model.count, "slide", "is not a mode");
  model.slide = slide;
  const auto sigmas = inputs.matrix<float>(shifts, "shifts", tile, bins);
  for (Index k = 0; k < tile; ++k) append(sigmas.row(k), model.shifts);
  append(inputs.vector<float>(mean, "mean"), model.mean);
  append(inputs.vector<float>(residual, "residual", bins), model.residual);
  append(inputs.vector<float>(forest, "forest", bins), model.forest);
  append(inputs.vector<float>(suspect, "suspect", bins), model.suspect);
  append(inputs.attribute<float>(chain, "enter", bins), model.chain.enter);
  append(inputs.attribute<float>(chain, "leave", bins), model.chain.leave);
  for (const float value : model.mean) require(value > 0, "mean", "must be positive");
  return model;
}

py::tuple fit_batch(py::handle source, const JointModel& model, py::handle forests, py::handle rule,
                    double pixel_width, bool for_training, bool with_continua, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const auto forest = inputs.vector<double>(forests, "forest", batch.size());
  const JointRule parameters{
      field<double>(rule, "weight_freedom"),      field<double>(rule, "bend"),
      field<double>(rule, "bend_freedom"),        field<double>(rule, "end_bend"),
      field<double>(rule, "end_length"),          field<double>(rule, "slope"),
      field<float>(rule, "correlation"),          field<float>(rule.attr("forest"), "variance"),
      field<float>(rule, "faintest_emission"),    field<float>(rule, "unabsorbed_error"),
      inputs.attribute<float>(rule, "annealing"), inputs.attribute<float>(rule, "clear_annealing"),
      field_at_least(1, rule, "max_steps"),       field<double>(rule, "tolerance"),
      field<double>(rule, "evidence_share"),      field_at_least(1, rule, "min_pixels"),
      field<float>(rule, "min_significance"),     pixel_width};

  const Index pixels = with_continua ? batch.flux.size() : 0,
              rows = for_training ? batch.size() : 0;
  Output<float> continuum(pixels), noise_error(pixels), total_error(pixels);
  Output<Flags> flags(pixels);
  Output<JointResult> results(batch.size());
  py::list kept;
  const auto zeros = [&](Index columns) {
    py::array_t<float> array({rows, columns});
    std::fill_n(array.mutable_data(), array.size(), 0.0f);
    kept.append(array);
    return Matrix<float>{array.mutable_data(), rows, columns};
  };
  const Expectations expectations{zeros(model.bins), zeros(model.bins), zeros(model.bins),
                                  zeros(model.count), zeros(model.count * model.count)};
  unlocked([&] {
    joint_fit(batch, model, forest, parameters,
              {continuum.span, noise_error.span, total_error.span, flags.span}, expectations,
              results.span, threads);
  });
  return py::make_tuple(continuum.array, noise_error.array, total_error.array, flags.array,
                        results.array, kept);
}

py::array attenuate_batch(py::handle source, py::handle values, py::handle strengths,
                          py::handle depths) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const auto given = inputs.vector<float>(values, "values", batch.flux.size());
  const auto strength = inputs.vector<float>(strengths, "strength", batch.size());
  const auto depth = inputs.vector<float>(depths, "depth");
  Output<float> dimmed(given.size());
  unlocked([&] { attenuate(batch, given, strength, depth, dimmed.span); });
  return dimmed.array;
}

}  // namespace

void bind_joint_fit(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(JointResult, status, pixels, masked, chi2, slope, evidence, shift,
                       shift_error);
  module.attr("BIN_PIXELS") = bin_pixels;
  module.attr("MAX_MODES") = max_modes - tile;
  module.attr("MODES_AT_ONCE") = tile;
  module.attr("NOISE_FREEDOM") = noise_freedom;
  py::class_<JointModel>(module, "JointModel")
      .def(py::init(&make_model), py::kw_only(), "first_pixel"_a, "mean"_a, "modes"_a,
           "stiffness"_a, "residual"_a, "forest"_a, "suspect"_a, "chain"_a, "slide"_a, "shifts"_a);
  module.def("joint_fit", fit_batch, "batch"_a, "model"_a, "forest"_a, "rule"_a, "pixel_width"_a,
             "for_training"_a, "with_continua"_a, "threads"_a = 1);
  module.def("attenuate", attenuate_batch, "batch"_a, "values"_a, "strength"_a, "depth"_a);
}

}  // namespace balcore::bindings
