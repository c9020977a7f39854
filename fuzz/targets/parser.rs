#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| exprun::fuzzing::parse(text));
