//! Runs the GPU back end on a stand-in for a card, or on a real one. See `tests/gpu/README.md`.

use std::process::Command;
use std::sync::LazyLock;

use super::{Experiment, repository};

/// The stand-in's library, which the C compiler that links Rust programs builds in a second.
static STAND_IN: LazyLock<String> = LazyLock::new(|| {
    let folder = env!("CARGO_TARGET_TMPDIR");
    std::fs::create_dir_all(folder).unwrap();
    let (new, library) = (tempfile::NamedTempFile::new_in(folder).unwrap(), format!("{folder}/stand-in.so"));
    let mut compiler = Command::new("cc");
    // A fortified `longjmp` refuses to go from one fibre's stack to another's.
    compiler.args(["-O1", "-U_FORTIFY_SOURCE", "-shared", "-fPIC", "driver.c", "fibres.c", "-ldl", "-lpthread", "-o"]);
    assert!(compiler.arg(new.path()).current_dir(repository("tests/gpu")).status().unwrap().success());
    new.persist(&library).unwrap();
    library
});

impl Experiment {
    /// On a real card if `EXPRUN_TEST_GPU` is set.
    pub fn on_gpu(self) -> Self {
        if std::env::var_os("EXPRUN_TEST_GPU").is_some() {
            self.options(&["--backend", "gpu"])
        } else {
            self.on_stand_in()
        }
    }

    pub fn on_stand_in(self) -> Self {
        self.options(&["--backend", "gpu"]).env("OPENCL_DYLIB_PATH", &STAND_IN)
    }
}
