#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("fuzz.exp");
    std::fs::write(&file, bytes).unwrap();
    exprun::fuzzing::check(&file);
});
