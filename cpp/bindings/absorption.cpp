#include "absorption/bal_probability.hpp"
#include "absorption/believed_troughs.hpp"
#include "absorption/errors.hpp"
#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

// The arguments that every search takes.
struct Searched {
  Searched(py::handle spectra, py::handle ratios, py::handle rule)
      : batch(inputs.batch(spectra)),
        normalised(inputs.normalised(ratios, batch)),
        search(search_from(rule)) {
    normalised.extent = inputs.attribute<Extent>(ratios, "extent", batch.size());
    for (Index i = 0; i < batch.size(); ++i) {
      const auto [start, stop] = normalised.extent[i];
      require(0 <= start && start <= stop && stop <= batch.of(i, batch.flux).size(), "extent",
              "lies outside the spectrum");
    }
  }

  Search search_from(py::handle rule) {
    const py::object index = rule.attr("index");
    const Search checked{
        field<double>(rule, "blue"),           field<double>(rule, "red"),
        field<double>(rule, "first_position"), inputs.attribute<double>(rule, "velocity"),
        field<double>(index, "width"),         field<float>(index, "threshold"),
        field<float>(index, "reference"),      field<bool>(index, "whole_trough"),
        field<float>(index, "min_chi2"),       field<float>(rule, "min_sigmas")};
    const double last = checked.first_position + static_cast<double>(checked.velocity.size() - 1);
    require(checked.first_position + 2 <= checked.blue && checked.blue < checked.red &&
                checked.red + 2 <= last,
            "velocity", "must cover the range");
    return checked;
  }

  Index pixels() const { return batch.flux.size(); }

  Span<const Index> seeds(py::handle source) {
    const auto values = inputs.vector<Index>(source, "seeds", batch.size());
    for (const Index seed : values) require(seed >= 0, "seeds", "must not be negative");
    return values;
  }

  Inputs inputs;
  Batch batch;
  Normalised normalised;
  Search search;
};

Chain chain_from(py::handle source) {
  Chain chain;
  fill_from(chain.transmission, source, "transmission");
  fill_from(chain.start, source, "start");
  fill(chain.shifts, source.attr("shifts"), "trial_continua");  // as the recipe calls their number
  fill_from(chain.transition, source, "transition");
  return chain;
}

BinRule bin_rule(py::handle prior) {
  return {field_at_least(1, prior, "bin"), field<float>(prior, "roughness"),
          field<float>(prior, "continuum_floor"), field<float>(prior, "end_flaw"),
          static_cast<float>(field_at_least(1, prior, "end_pixels"))};
}

ProbabilityRule probability_rule(py::handle rule) {
  const py::object prior = rule.attr("prior");
  const auto precision = field<float>(prior, "precision");
  require(precision >= 1e-3f, "precision", "is too small");
  ProbabilityRule checked{bin_rule(prior),
                          chain_from(rule),
                          {},
                          {},
                          field<float>(prior, "negligible"),
                          precision,
                          field_at_least(1, prior, "paths")};
  fill_from(checked.lowest, rule, "lowest");
  fill_from(checked.highest, rule, "highest");
  return checked;
}

py::tuple normalise_batch(py::handle source, py::handle continua, Index bridge, Index broad,
                          Index smooth, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const auto continuum = inputs.vector<float>(continua, "continuum", batch.flux.size());
  Output<float> ratio(continuum.size()), weight(continuum.size());
  Output<Flags> state(continuum.size());
  Output<Extent> extent(batch.size());
  unlocked([&] {
    normalise(batch, continuum, {bridge, broad, smooth},
              {ratio.span, weight.span, state.span, extent.span}, threads);
  });
  return py::make_tuple(ratio.array, weight.array, state.array, extent.array);
}

py::tuple scan_batch(py::handle batch, py::handle normalised, py::handle search, Index threads) {
  const Searched in(batch, normalised, search);
  Output<Scan> scans(in.batch.size());
  const auto troughs =
      unlocked([&] { return scan(in.batch, in.normalised, in.search, scans.span, threads); });
  return py::make_tuple(scans.array, to_array(troughs));
}

py::array errors_batch(py::handle batch, py::handle normalised, py::handle wider,
                       py::handle narrower, py::handle continuum_error, py::handle seeds,
                       py::handle rule, Index threads) {
  Searched in(batch, normalised, wider);
  const Search &outer = in.search, inner = in.search_from(narrower);
  require(inner.blue == outer.blue && inner.red <= outer.red &&
              inner.threshold == outer.threshold && inner.reference == outer.reference &&
              inner.min_sigmas == 0,
          "narrower", "must differ only in its slow end and its width, and test no significance");
  const auto error = in.inputs.vector<float>(continuum_error, "continuum_error", in.pixels());
  const auto checked_seeds = in.seeds(seeds);
  const ErrorRule parameters{
      in.inputs.matrix<float>(rule.attr("noise"), "noise", any_size, realisations),
      in.inputs.attribute<float>(rule, "shifts", realisations),
      field<float>(rule.attr("rule"), "residual_noise"),
      field_at_least(1, rule.attr("rule"), "max_window")};
  require(parameters.noise.rows > 0, "noise", "must not be empty");
  py::array_t<float> errors({Index{2}, in.batch.size()});
  const Matrix<float> out{errors.mutable_data(), 2, in.batch.size()};
  unlocked([&] {
    index_errors(in.batch, in.normalised, error, checked_seeds, {outer, inner}, parameters, out,
                 threads);
  });
  return errors;
}

py::tuple probability_batch(py::handle batch, py::handle normalised, py::handle search,
                            py::handle continuum_error, py::handle seeds, py::handle rule,
                            Index threads) {
  Searched in(batch, normalised, search);
  const auto error = in.inputs.vector<float>(continuum_error, "continuum_error", in.pixels());
  const auto checked_seeds = in.seeds(seeds);
  const ProbabilityRule parameters = probability_rule(rule);
  Output<BalProbability> results(in.batch.size());
  const auto troughs = unlocked([&] {
    return bal_probability(in.batch, in.normalised, error, checked_seeds, in.search, parameters,
                           results.span, threads);
  });
  return py::make_tuple(results.array, to_array(troughs));
}

py::array believed_batch(py::handle batch, py::handle normalised, py::handle search,
                         py::handle continuum_error, py::handle spectra, py::handle model,
                         py::handle rule, Index threads) {
  Searched in(batch, normalised, search);
  const auto error = in.inputs.vector<float>(continuum_error, "continuum_error", in.pixels());
  const auto wanted = in.inputs.vector<Flags>(spectra, "wanted", in.batch.size());
  const Chain chain = chain_from(model);
  const BinRule binning = bin_rule(model.attr("prior"));
  const BeliefRule belief{field<float>(rule, "mask_edge"), field<float>(rule, "mask_peak"),
                          field<float>(rule, "clear_sigmas"),
                          field_at_least(0, rule, "mask_margin")};
  return to_array(unlocked([&] {
    return believed_troughs(in.batch, in.normalised, error, wanted, in.search, chain, binning,
                            belief, threads);
  }));
}

}  // namespace

void bind_absorption(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(Extent, start, stop);
  PYBIND11_NUMPY_DTYPE(Trough, spectrum, value, slow, fast, deepest, lowest_ratio, depth);
  PYBIND11_NUMPY_DTYPE(Scan, value, depth, slow, fast, covered_slow, covered_fast, troughs,
                       bad_in_range, bad_in_troughs, sky_in_range, sky_in_troughs, incomplete,
                       broad_gap);
  PYBIND11_NUMPY_DTYPE(BalProbability, probability, value, low, high, depth, slow, fast);
  module.attr("REALISATIONS") = realisations;
  module.def("normalise", normalise_batch, "batch"_a, "continuum"_a, "bridge"_a, "broad"_a,
             "smooth"_a, "threads"_a = 1);
  module.def("scan", scan_batch, "batch"_a, "normalised"_a, "search"_a, "threads"_a = 1);
  module.def("index_errors", errors_batch, "batch"_a, "normalised"_a, "wider"_a, "narrower"_a,
             "continuum_error"_a, "seeds"_a, "rule"_a, "threads"_a = 1);
  module.def("bal_probability", probability_batch, "batch"_a, "normalised"_a, "search"_a,
             "continuum_error"_a, "seeds"_a, "rule"_a, "threads"_a = 1);
  module.def("believed_troughs", believed_batch, "batch"_a, "normalised"_a, "search"_a,
             "continuum_error"_a, "wanted"_a, "chain"_a, "rule"_a, "threads"_a = 1);
}

}  // namespace balcore::bindings
