// Prove parts of a solution to be of minimum weight, and find the parts that have no such proof.
#pragma once

#include "clusters.h"
#include "components.h"

namespace ftqc {

// Weighted union-find on the prior weights gives a second solution, which does not depend on belief
// propagation, and a lower bound on the weight of any solution in each of its clusters.
class Certifier {
public:
    Certifier(const Model& model, const InterruptCheck& check_interrupt)
        : model_(model),
          prior_weight_{model},
          union_find_(0, check_interrupt),
          component_finder_(model) {}

    // Run union-find on `syndrome`, and apply each cycle of the difference between the two
    // solutions that lowers the weight of `solution`.
    void improve_solution(const IndexSet& syndrome, IndexSet& solution) {
        IndexSet alternative =
            union_find_.decode_syndrome(model_, prior_weight_, syndrome, {}).value();
        IndexSet difference = symmetric_difference(solution, alternative);
        for (const IndexSet& cycle : component_finder_.split_faults(difference)) {
            std::int64_t weight_change = 0;
            for (Index fault : cycle) {
                int sign = std::ranges::binary_search(solution, fault) ? -1 : 1;
                weight_change += sign * model_.weights[fault];
            }
            if (weight_change < 0) solution = symmetric_difference(solution, cycle);
        }
    }

    // Return the clusters of the last `improve_solution` in which `solution` exceeds the lower
    // bound, or has a fault that crosses the cluster's border.
    std::vector<const Cluster*> find_uncertified_clusters(const IndexSet& solution) const {
        const std::vector<Cluster>& clusters = union_find_.clusters;
        std::vector<std::int64_t> weights(clusters.size());
        std::vector<char> is_crossed(clusters.size());
        for (Index fault : solution) {
            std::span<const Index> detectors = model_.detectors_by_fault[fault];
            Index first_index = union_find_.get_cluster_index(detectors[0]);
            auto is_in_first = [&](Index detector) {
                return union_find_.get_cluster_index(detector) == first_index;
            };
            if (first_index != NO_INDEX && std::ranges::all_of(detectors, is_in_first)) {
                weights[first_index] += model_.weights[fault];
                continue;
            }
            for (Index detector : detectors) {
                Index index = union_find_.get_cluster_index(detector);
                if (index != NO_INDEX) is_crossed[index] = true;
            }
        }
        std::vector<const Cluster*> uncertified;
        for (std::size_t index = 0; index < clusters.size(); ++index) {
            const Cluster& cluster = clusters[index];
            // Each detector's growth time is rounded down by under one unit of weight.
            std::int64_t bound = cluster.lower_bound + std::ssize(cluster.detectors);
            if (is_crossed[index] || weights[index] > bound) uncertified.push_back(&cluster);
        }
        return uncertified;
    }

private:
    struct PriorWeight {
        const Model& model;

        int operator()(Index fault) const { return model.weights[fault]; }
    };

    const Model& model_;
    PriorWeight prior_weight_;
    ClusterDecoder<PriorWeight, /*EXACT_GROWTH=*/true> union_find_;
    ComponentFinder component_finder_;
};

}  // namespace ftqc
