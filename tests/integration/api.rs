//! The library, as a Rust program calls it.

use exprun::Job;

use crate::common::Experiment;

#[test]
fn a_run_returns_the_warnings_of_its_check_and_its_own() {
    let experiment =
        Experiment::text("neuron Cell { state v = 0 }\npopulation E = 1 of Cell()\nprotocol { run 0.25 ms }");
    let job = Job::new(experiment.path("test.exp")).out(experiment.path("out")).force(true);
    assert_eq!(job.run().unwrap().warnings(), job.check().unwrap());

    // Only the run finds out that a figure was edited.
    std::fs::write(experiment.path("out/network-diagram.svg"), "mine").unwrap();
    let outcome = job.run().unwrap();
    let [checked, found] = outcome.warnings() else { panic!("{:?}", outcome.warnings()) };
    assert!(checked.contains("not a whole number of steps") && found.contains("network-diagram.svg"));
}
