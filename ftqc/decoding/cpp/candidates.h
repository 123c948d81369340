// Compute the posterior weight of every fault, by belief propagation among the *candidates*: the
// few faults that a syndrome makes likely. The cost grows with the syndrome, not with the model.
#pragma once

#include <limits>

#include "belief_propagation.h"
#include "settings.h"
#include "submodel.h"

namespace ftqc {

// The result of belief propagation far from any detection event, which is the same in every shot.
struct ZeroSyndromeBeliefs {
    std::vector<float> odds;       // for each detector, the odds that its faults fire it
    std::vector<Weight> evidence;  // what each unfired detector adds to the weight of its faults
    std::vector<Weight> margins;   // the weight that each fault must lose to become a candidate
    double mean_evidence = 0;

    ZeroSyndromeBeliefs(const Model& model, const Settings& settings)
        : odds(model.detector_count()),
          evidence(model.detector_count()),
          margins(model.fault_count()) {
        constexpr int iteration_count = 2;
        const Weight message_scale = to_fixed_point(settings.message_scale);
        std::vector<int> weights(model.weights.begin(), model.weights.end());
        for (int iteration = 0; iteration < iteration_count; ++iteration) {
            for (Index detector = 0; detector < model.detector_count(); ++detector) {
                odds[detector] = MIN_ODDS;
                for (Index fault : model.faults_by_detector[detector]) {
                    int weight = std::min(weights[fault] - evidence[detector], MAX_WEIGHT);
                    odds[detector] += weight_to_odds(static_cast<Weight>(weight));
                }
                evidence[detector] = odds_to_weight(odds[detector], message_scale);
            }
            for (Index fault = 0; fault < model.fault_count(); ++fault) {
                weights[fault] = model.weights[fault];
                for (Index detector : model.detectors_by_fault[fault]) {
                    weights[fault] += evidence[detector];
                }
            }
        }
        // The mean is over (fault, detector) pairs, so a detector without faults does not count.
        const std::vector<Index>& detectors = model.detectors_by_fault.columns;
        for (Index detector : detectors) mean_evidence += evidence[detector];
        mean_evidence /= std::max(1.0, static_cast<double>(detectors.size()));
        const int max_evidence = static_cast<int>(settings.max_candidate_evidence * mean_evidence);
        for (Index fault = 0; fault < model.fault_count(); ++fault) {
            int margin = weights[fault] - model.weights[fault] - max_evidence;
            margins[fault] = static_cast<Weight>(std::min(margin, 3 * MAX_WEIGHT));
        }
    }
};

class CandidatePosteriors {
public:
    CandidatePosteriors(const Model& model, const ZeroSyndromeBeliefs& baseline,
                        const Settings& settings)
        : model_(model),
          baseline_(baseline),
          candidates_(model),
          propagator_(settings.sweep_count, settings.message_scale, InstructionSet::portable),
          margins_(baseline.margins),
          evidence_(baseline.evidence),
          posteriors_(model.fault_count(), NOT_A_CANDIDATE) {}

    // Compute the posteriors given `syndrome`, and return the faults with a probability above 0.5.
    IndexSet propagate_syndrome(const IndexSet& syndrome) {
        reset_to_baseline();
        syndrome_ = syndrome;
        select_candidates();
        propagator_.weights.clear();
        for (Weight prior : candidates_.model.weights) propagator_.weights.push_back({prior});
        propagator_.detectors.clear();
        auto event = syndrome.begin();
        for (Index detector : candidates_.parent_detectors) {
            while (event != syndrome.end() && *event < detector) ++event;
            bool is_fired = event != syndrome.end() && *event == detector;
            propagator_.detectors.push_back({is_fired, baseline_.odds[detector]});
        }
        propagator_.propagate(candidates_.model);
        for (Index index = 0; index < candidates_.parent_faults.size(); ++index) {
            posteriors_[candidates_.parent_faults[index]] = propagator_.weights[index].lanes[0];
        }
        for (Index index = 0; index < candidates_.parent_detectors.size(); ++index) {
            evidence_[candidates_.parent_detectors[index]] = propagator_.evidence[index].lanes[0];
        }
        return candidates_.to_parent_faults(propagator_.find_likely_faults(0));
    }

    // Return the posterior weight of any `fault`, given the last syndrome.
    int operator()(Index fault) const {
        if (posteriors_[fault] != NOT_A_CANDIDATE) return posteriors_[fault];
        int weight = model_.weights[fault];
        for (Index detector : model_.detectors_by_fault[fault]) weight += evidence_[detector];
        return weight;
    }

private:
    static constexpr Weight NOT_A_CANDIDATE = std::numeric_limits<Weight>::max();

    const Model& model_;
    const ZeroSyndromeBeliefs& baseline_;
    Submodel candidates_;
    BeliefPropagator<1> propagator_;
    IndexSet syndrome_;
    std::vector<Weight> margins_;
    std::vector<Weight> evidence_;
    std::vector<Weight> posteriors_;

    // A fired detector's evidence changes sign, so each of its faults loses twice that weight.
    void select_candidates() {
        for (Index detector : syndrome_) {
            evidence_[detector] = static_cast<Weight>(-baseline_.evidence[detector]);
            auto decrease = static_cast<Weight>(2 * baseline_.evidence[detector]);
            for (Index fault : model_.faults_by_detector[detector]) {
                margins_[fault] -= decrease;
                candidates_.selected_faults.insert(fault, margins_[fault] <= 0);
            }
        }
        // Restore `margins_` for the next shot.
        for (Index detector : syndrome_) {
            auto decrease = static_cast<Weight>(2 * baseline_.evidence[detector]);
            for (Index fault : model_.faults_by_detector[detector]) margins_[fault] += decrease;
        }
        candidates_.build_model();
    }

    void reset_to_baseline() {
        for (Index fault : candidates_.parent_faults) posteriors_[fault] = NOT_A_CANDIDATE;
        for (Index detector : candidates_.parent_detectors) {
            evidence_[detector] = baseline_.evidence[detector];
        }
        for (Index detector : syndrome_) evidence_[detector] = baseline_.evidence[detector];
    }
};

}  // namespace ftqc
