#include "absorption/outflows.hpp"
#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

Index field_between(Index least, Index most, py::handle owner, const char* name) {
  const Index value = field_at_least(least, owner, name);
  require(value <= most, name, "is too large");
  return value;
}

double checked_position(double value) {
  require(std::abs(value) < 1e9, "first_position", "must be finite");
  return value;
}

EvidenceRule evidence_rule(py::handle model, py::handle prior) {
  EvidenceRule rule;
  fill_from(rule.first_position, model, "first_position");
  for (const double each : rule.first_position) checked_position(each);
  rule.bins = field_between(1, 1 << 16, model, "bins");
  rule.bin = field_between(1, 1 << 10, prior, "bin");
  fill_from(rule.transmission, prior, "transmission");
  rule.roughness = field<float>(prior, "roughness");
  rule.flaw_floor = field<float>(prior, "flaw_floor");
  rule.largest_flaw = field<float>(prior, "largest_flaw");
  rule.ragged = field<float>(prior, "ragged");
  rule.gap = field<float>(prior, "narrow_gap");
  rule.outlier = field<float>(prior, "outlier");
  fill_from(rule.start, model, "rival_start");
  fill_from(rule.transition, model, "rival_transition");
  return rule;
}

OutflowRule outflow_rule(Inputs& inputs, py::handle model, py::handle prior, Index bins) {
  OutflowRule rule;
  rule.step = field_between(1, 8, prior, "step");  // the evidence of a longer one could overflow
  rule.enter = field<double>(model, "enter");
  rule.enter_fast = field<double>(model, "enter_fast");
  rule.leave = field<double>(model, "leave");
  rule.redraw = field<double>(model, "redraw");
  rule.stay_low = field<double>(model, "stay_low");
  rule.turn_low = inputs.matrix<double>(model.attr("turn_low"), "turn_low", bins, outflow_depths);
  fill_from(rule.no_partner, prior, "no_siiv");
  rule.lone_low = field<double>(prior, "lone_low");
  rule.swallowed = field<double>(prior, "swallowed");
  rule.counted = inputs.attribute<std::uint8_t>(model, "counted", bins);
  return rule;
}

IronRule iron_rule(Inputs& inputs, py::handle model, const EvidenceRule& evidence) {
  const py::object prior = model.attr("prior");
  IronRule rule;
  rule.first_position = checked_position(field<double>(model, "first_position"));
  rule.bins = field_between(1, 1 << 16, model, "bins");
  rule.bin = evidence.bin;
  rule.lines = inputs.matrix<float>(model.attr("lines"), "lines", 3, rule.bins + evidence.bins - 1);
  rule.depths = inputs.matrix<double>(model.attr("depths"), "depths", any_size, 2);
  require(rule.depths.rows > 0, "depths", "must not be empty");
  fill_from(rule.extents, model, "extents");
  rule.roughness = field<float>(prior, "roughness");
  rule.red = field<float>(prior, "red_noise");
  rule.memory = field<float>(model, "memory");
  rule.freedom = field<double>(prior, "freedom");
  rule.negligible = field<float>(prior, "negligible");
  return rule;
}

py::array weigh(py::handle source, py::handle normalised, py::handle continuum_error,
                py::handle model, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const Index pixels = batch.flux.size();
  const auto ratio = inputs.attribute<float>(normalised, "ratio", pixels);
  const auto weight = inputs.attribute<float>(normalised, "weight", pixels);
  const auto error = inputs.vector<float>(continuum_error, "continuum_error", pixels);
  const py::object prior = model.attr("prior");
  const EvidenceRule evidence = evidence_rule(model, prior);
  const OutflowModel rules{evidence, outflow_rule(inputs, model, prior, evidence.bins),
                           iron_rule(inputs, model.attr("iron"), evidence)};
  Output<Outflow> results(batch.size());
  unlocked([&] { weigh_outflows(batch, ratio, weight, error, rules, results.span, threads); });
  return results.array;
}

}  // namespace

void bind_outflows(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(Absences, trough, low, broad_low, broad_fast, hidden, leading);
  PYBIND11_NUMPY_DTYPE(Outflow, absent, iron);
  module.def("weigh_outflows", weigh, "batch"_a, "normalised"_a, "continuum_error"_a, "model"_a,
             "threads"_a = 1);
}

}  // namespace balcore::bindings
