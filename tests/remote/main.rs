//! Topics and buckets. Every server here is the test's own, on loopback, with dummy keys.
//!
//! `cargo test --all-features --test remote` needs `MINIO` to name the program `minio`. `.ci/run` installs it.

#[path = "../common/mod.rs"]
mod common;
#[cfg(any(feature = "kafka", feature = "s3"))]
mod feed;
#[cfg(feature = "kafka")]
mod kafka;
#[cfg(feature = "s3")]
mod s3;

#[test]
fn a_wrong_address_or_a_missing_feature_is_named() {
    let scratch = common::Scratch::new();
    for (call, has_feature, feature, form) in [
        (
            "kafka://user:hunter2@127.0.0.1:1/posts",
            cfg!(feature = "kafka"),
            "--features kafka",
            "kafka://HOST:PORT/TOPIC",
        ),
        ("s3://", cfg!(feature = "s3"), "s3://", "s3://BUCKET/PREFIX"),
    ] {
        let ran = scratch.run(&format!("run {call} --out run"));
        assert!(ran.code == Some(2) && ran.err.contains(if has_feature { form } else { feature }), "{ran:?}");
        assert!(!ran.err.contains("hunter2") && !scratch.path("run").exists());
    }
    #[cfg(not(feature = "s3"))]
    scratch.fails("run s3://bucket/prefix --out run", 2, &["--features s3"]);
}
