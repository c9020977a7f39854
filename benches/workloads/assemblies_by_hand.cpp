// The network of assemblies.exp as plain loops, in ms, mV, pF and pA. Its argument is the biological seconds to run.
//
// It saves work as anyone would by hand: a trace is kept for each neuron and not for each synapse, and potentiation
// visits only the synapses of the targets that are above its threshold.

// GCC would turn the loops over synapses into vector gathers, with which the program takes a sixth longer.
#pragma GCC optimize("no-tree-vectorize")

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <vector>

namespace {

// The excitatory cells come first.
constexpr int EXCITATORY = 4000, CELLS = 5000;
constexpr double DT = 0.1;
constexpr int REFRACTORY_STEPS = 10, STEPS_BETWEEN_NORMALISING = 200;
constexpr double EE_START = 2.76, EE_MIN = 1.78, EE_MAX = 21.4, IE_MIN = 48.7, IE_MAX = 243;

// One value for each cell.
template <class Value> using Column = std::array<Value, CELLS>;

struct Outgoing {
    int target, synapse;
};

class Network {
  public:
    long excitatory_spikes = 0, inhibitory_spikes = 0;

    Network() {
        for (int target = 0; target < CELLS; target++) {
            first[target] = source.size();
            for (int from = 0; from < CELLS; from++) {
                if (from == EXCITATORY) first_inhibitory[target] = source.size();
                if (from == target || uniform(random) >= 0.2) continue;
                outgoing[from].push_back({target, int(source.size())});
                source.push_back(from);
                w.push_back(starting_weight(from, target));
            }
        }
        first[CELLS] = source.size();
        for (double &voltage : v) voltage = -60 + 8 * uniform(random);
        vt.fill(-52);
        u_ltd.fill(-60);
        u_ltp.fill(-60);
    }

    void take_step(int step) {
        fired.clear();
        for (int cell = 0; cell < CELLS; cell++) advance(cell, step);
        for (int cell : fired) {
            if (cell < EXCITATORY) {
                fire_excitatory(cell);
            } else {
                fire_inhibitory(cell);
            }
            y[cell] += 1;
            v[cell] = -60;
            refractory_until[cell] = step + REFRACTORY_STEPS;
        }
        if (step % STEPS_BETWEEN_NORMALISING == 0) {
            for (int cell = 0; cell < EXCITATORY; cell++) normalise(cell);
        }
    }

  private:
    std::mt19937_64 random{1};
    std::uniform_real_distribution<> uniform;

    // Synapses are sorted by target, and then by source. `first` and `first_inhibitory` say where a target's start.
    std::vector<int> source;
    std::vector<double> w;
    std::array<int, CELLS + 1> first{};
    Column<int> first_inhibitory{};
    Column<std::vector<Outgoing>> outgoing;

    Column<double> v{}, vt{}, ia{}, er{}, ed{}, ir{}, id{}, u_ltd{}, u_ltp{};
    // The traces of a cell's spikes: `x` for potentiation, and `y` for both ends of the inhibitory rule.
    Column<double> x{}, y{};
    Column<double> next_input{};
    Column<int> refractory_until{};
    std::vector<int> fired;

    static double starting_weight(int from, int target) {
        if (from < EXCITATORY) return target < EXCITATORY ? EE_START : 1.27;
        return target < EXCITATORY ? IE_MIN : 16.2;
    }

    void advance(int cell, int step) {
        const bool is_excitatory = cell < EXCITATORY, is_free = step >= refractory_until[cell];
        const double old = v[cell];
        const double ge = (ed[cell] - er[cell]) / 5, gi = (id[cell] - ir[cell]) / 1.5;
        const double input = (ge * -old + gi * (-75 - old) - ia[cell]) / 300;
        if (is_excitatory && old > -49 && u_ltp[cell] > -70) potentiate(cell);
        if (is_free) {
            const double leak = is_excitatory ? -70 - old + 2 * std::exp((old - vt[cell]) / 2) : -62 - old;
            v[cell] = std::min(20.0, old + DT * (input + leak / 20));
        }
        if (is_excitatory) {
            vt[cell] += DT / 30 * (-52 - vt[cell]);
            ia[cell] += DT / 150 * (4 * (old + 70) - ia[cell]);
            u_ltd[cell] += DT / 10 * (old - u_ltd[cell]);
            u_ltp[cell] += DT / 7 * (old - u_ltp[cell]);
            x[cell] *= 1 - DT / 15;
        }
        er[cell] *= 1 - DT / 1;
        ed[cell] *= 1 - DT / 6;
        ir[cell] *= 1 - DT / 0.5;
        id[cell] *= 1 - DT / 2;
        y[cell] *= 1 - DT / 20;
        while (next_input[cell] < (step + 1) * DT) {
            next_input[cell] -= std::log(1 - uniform(random)) / (is_excitatory ? 4.5 : 2.25);
            excite(cell, is_excitatory ? 1.78 : 1.27);
        }
        if (is_free && v[cell] >= (is_excitatory ? 20 : -52)) fired.push_back(cell);
    }

    void excite(int cell, double weight) {
        er[cell] += weight;
        ed[cell] += weight;
    }

    void potentiate(int cell) {
        const double gain = DT * 0.0014 * (v[cell] + 49) * (u_ltp[cell] + 70);
        for (int k = first[cell]; k < first_inhibitory[cell]; k++) w[k] = std::min(EE_MAX, w[k] + gain * x[source[k]]);
    }

    void fire_excitatory(int cell) {
        excitatory_spikes++;
        for (const auto [target, k] : outgoing[cell]) {
            excite(target, w[k]);
            if (target < EXCITATORY) w[k] = std::max(EE_MIN, w[k] - 0.0008 * std::max(u_ltd[target] + 70, 0.0));
        }
        for (int k = first_inhibitory[cell]; k < first[cell + 1]; k++) w[k] = std::min(IE_MAX, w[k] + y[source[k]]);
        x[cell] += 1.0 / 15;
        vt[cell] += 10;
        ia[cell] += 0.805;
    }

    void fire_inhibitory(int cell) {
        inhibitory_spikes++;
        for (const auto [target, k] : outgoing[cell]) {
            const double weight = w[k];
            ir[target] += weight;
            id[target] += weight;
            if (target < EXCITATORY) w[k] = std::clamp(weight + y[target] - 0.12, IE_MIN, IE_MAX);
        }
    }

    void normalise(int cell) {
        const int begin = first[cell], end = first_inhibitory[cell];
        double sum = 0;
        for (int k = begin; k < end; k++) sum += w[k];
        const double excess = sum / (end - begin) - EE_START;
        for (int k = begin; k < end; k++) w[k] = std::clamp(w[k] - excess, EE_MIN, EE_MAX);
    }
};

}  // namespace

int main(int count, char **arguments) {
    const double seconds = count > 1 ? std::atof(arguments[1]) : 1;
    const int steps = std::lround(1000 * seconds / DT);
    const auto started = std::chrono::steady_clock::now();
    Network network;
    const auto built = std::chrono::steady_clock::now();
    for (int step = 0; step < steps; step++) network.take_step(step);
    const std::chrono::duration<double> simulating = std::chrono::steady_clock::now() - built;
    const std::chrono::duration<double> building = built - started;
    std::printf(R"({"build_s": %f, "simulate_s": %f, "rates": {"excitatory": %f, "inhibitory": %f}})" "\n",
                building.count(), simulating.count(), network.excitatory_spikes / seconds / EXCITATORY,
                network.inhibitory_spikes / seconds / (CELLS - EXCITATORY));
}
