// The submodel around a cluster, in which the ensemble searches for a better solution.
#pragma once

#include <queue>

#include "candidates.h"

namespace ftqc {

class Neighborhood {
public:
    Submodel submodel;
    // The detectors whose faults were considered, nearest first. `submodel` also has the other
    // detectors of the selected faults.
    std::vector<Index> nearest_detectors;

    Neighborhood(const Model& model, const ZeroSyndromeBeliefs& baseline, const Settings& settings)
        : submodel(model),
          model_(model),
          settings_(settings),
          max_evidence_(std::max(settings.max_plausible_evidence * baseline.mean_evidence,
                                 settings.min_plausible_bits * UNITS_PER_BIT)),
          distances_(model.detector_count(), UNREACHED),
          states_(model.fault_count(), FaultState::unvisited) {}

    // Build `submodel` from the plausible faults of the detectors nearest to `sources`, or from all
    // their faults with `include_implausible`. This is Dijkstra's algorithm with posterior weights
    // as lengths, so the neighborhood extends along the chains that another solution could use.
    void build_around(const std::vector<Index>& sources, const CandidatePosteriors& posterior,
                      const IndexSet& solution, bool include_implausible) {
        for (Index fault : solution) states_[fault] = FaultState::in_solution;
        for (Index detector : sources) relax_distance(detector, 0);
        std::size_t max_size = settings_.neighborhood_base_size +
                               settings_.neighborhood_size_per_detector * sources.size();
        nearest_detectors.clear();
        while (!queue_.empty() && nearest_detectors.size() < max_size) {
            auto [distance, detector] = queue_.top();
            queue_.pop();
            if (distance != distances_[detector]) continue;
            nearest_detectors.push_back(detector);
            for (Index fault : model_.faults_by_detector[detector]) {
                if (states_[fault] == FaultState::visited) continue;
                bool is_in_solution = states_[fault] == FaultState::in_solution;
                int weight = is_in_solution ? 0 : std::max(posterior(fault), 0);
                states_[fault] = FaultState::visited;
                if (!include_implausible && weight > model_.weights[fault] + max_evidence_) {
                    continue;
                }
                submodel.selected_faults.insert(fault);
                for (Index neighbor : model_.detectors_by_fault[fault]) {
                    relax_distance(neighbor, distance + weight + MIN_STEP_LENGTH);
                }
            }
        }
        submodel.build_model();
        std::vector<std::uint64_t>& labels = submodel.model.labels;
        labels.clear();
        for (Index fault : submodel.parent_faults) labels.push_back(model_.labels[fault]);

        // Reset the search state for the next call.
        queue_ = {};
        for (Index detector : sources) distances_[detector] = UNREACHED;
        for (Index detector : submodel.parent_detectors) distances_[detector] = UNREACHED;
        for (Index fault : solution) states_[fault] = FaultState::unvisited;
        for (Index detector : nearest_detectors) {
            for (Index fault : model_.faults_by_detector[detector]) {
                states_[fault] = FaultState::unvisited;
            }
        }
    }

private:
    enum class FaultState : std::uint8_t { unvisited, in_solution, visited };
    using QueueEntry = std::pair<std::int64_t, Index>;  // a distance and a detector

    static constexpr std::int64_t UNREACHED = std::numeric_limits<std::int64_t>::max();
    static constexpr int MIN_STEP_LENGTH = 3 * UNITS_PER_BIT;

    const Model& model_;
    const Settings& settings_;
    double max_evidence_;  // the most by which a plausible fault's posterior exceeds its prior
    std::vector<std::int64_t> distances_;
    std::vector<FaultState> states_;
    std::priority_queue<QueueEntry, std::vector<QueueEntry>, std::greater<>> queue_;

    void relax_distance(Index detector, std::int64_t distance) {
        if (distance >= distances_[detector]) return;
        distances_[detector] = distance;
        queue_.emplace(distance, detector);
    }
};

}  // namespace ftqc
