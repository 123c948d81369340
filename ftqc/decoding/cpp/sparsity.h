// Classify a shot as sparse or dense, by the number of faults that can fire each of its events.
#pragma once

#include "model.h"
#include "settings.h"

namespace ftqc {

class SparsityClassifier {
public:
    SparsityClassifier(const Model& model, const Settings& settings)
        : max_degree_(settings.max_sparse_degree), degrees_(model.detector_count()) {
        for (Index detector = 0; detector < model.detector_count(); ++detector) {
            Weight min_weight = MAX_WEIGHT;
            for (Index fault : model.faults_by_detector[detector]) {
                min_weight = std::min(min_weight, model.weights[fault]);
            }
            const int max_weight = min_weight + settings.negligible_bits * UNITS_PER_BIT;
            for (Index fault : model.faults_by_detector[detector]) {
                degrees_[detector] += model.weights[fault] <= max_weight;
            }
        }
    }

    bool is_sparse(const IndexSet& syndrome) const {
        std::uint64_t total_degree = 0;
        for (Index detector : syndrome) total_degree += degrees_[detector];
        return total_degree <= max_degree_ * syndrome.size();
    }

private:
    std::uint64_t max_degree_;
    std::vector<Index> degrees_;
};

}  // namespace ftqc
