#![no_main]

libfuzzer_sys::fuzz_target!(|date: &str| streamsig_fuzz::date(date));
