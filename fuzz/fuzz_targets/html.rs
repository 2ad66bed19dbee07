#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| streamsig_fuzz::read(streamsig_fuzz::Format::Html, data));
