//! Buckets, on a MinIO server that each test starts.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::runtime::Runtime;

use crate::common::{Ran, Random, Running, Scratch, hosts, wait_until};
use crate::feed::{killed_ten_times, records};

const KEY: &str = "dummy-key";
const SECRET: &str = "dummy-secret";

struct Server {
    process: Option<Running>,
    scratch: Scratch,
    address: String,
    store: AmazonS3,
    runtime: Runtime,
}

impl Server {
    fn new() -> Self {
        let scratch = Scratch::new();
        let address = hosts(&scratch, "hosts", 1).remove(0);
        std::fs::create_dir_all(scratch.path("minio/bucket")).unwrap();
        let store = AmazonS3Builder::new().with_endpoint(format!("http://{address}")).with_allow_http(true);
        let store =
            store.with_bucket_name("bucket").with_access_key_id(KEY).with_secret_access_key(SECRET).build().unwrap();
        let mut server = Self { process: None, scratch, address, store, runtime: Runtime::new().unwrap() };
        server.start();
        server
    }

    fn start(&mut self) {
        let mut command = Command::new(std::env::var("MINIO").expect("MINIO must name the program minio"));
        command
            .args(["server", "minio", "--quiet", "--certs-dir", "certs", "--address", &self.address])
            .current_dir(self.scratch.path("."));
        command.envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CALLHOME_ENABLE", "off")]);
        command
            .envs([("MINIO_ROOT_USER", KEY), ("MINIO_ROOT_PASSWORD", SECRET)])
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        self.process = Some(Running::start(&mut command));
        wait_until("the server answers", || self.runtime.block_on(self.store.list_with_delimiter(None)).is_ok());
    }

    fn put(&self, key: &str, bytes: impl Into<Vec<u8>>) {
        self.runtime.block_on(self.store.put(&key.into(), bytes.into().into())).unwrap();
    }

    /// Copies all below a prefix into a folder of that name.
    fn download(&self, prefix: &str) {
        let objects: Vec<_> = self.runtime.block_on(self.store.list(Some(&prefix.into())).try_collect()).unwrap();
        for object in objects {
            let bytes = self.runtime.block_on(async { self.store.get(&object.location).await?.bytes().await });
            self.scratch.write(object.location.as_ref(), bytes.unwrap());
        }
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = self.scratch.command(&format!("run {arguments}"));
        command.env_clear().env("AWS_ENDPOINT_URL", format!("http://{}", self.address));
        command.envs([
            ("AWS_ACCESS_KEY_ID", KEY),
            ("AWS_SECRET_ACCESS_KEY", SECRET),
            ("AWS_EC2_METADATA_DISABLED", "true"),
        ]);
        command
    }

    #[track_caller]
    fn run(&self, arguments: &str, code: i32, words: &[&str]) {
        let ran = Ran::from(self.command(arguments).output().unwrap());
        assert!(ran.code == Some(code) && words.iter().all(|word| ran.err.contains(word)), "{arguments}: {ran:?}");
    }
}

#[test]
fn a_followed_bucket_that_is_killed_ten_times_gives_the_signatures_of_a_file() {
    let (server, mut random) = (Server::new(), Random::new(2));
    let start = |flags: &str| Running::start(&mut server.command(&format!("s3://bucket/feed {flags}")));
    // The keys come in no order.
    killed_ten_times(&server.scratch, start, |lines| {
        server.put(&format!("feed/{}", random.below(1 << 40)), lines.concat())
    });
}

#[test]
fn objects_of_every_kind_read_as_files_do() {
    let (server, mut random) = (Server::new(), Random::new(1));
    let mut archive = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    archive.write_all(random.text(9000, 500).as_bytes()).unwrap();
    server.put("in/a b+c.gz", archive.finish().unwrap());
    server.put("in/several-ranges", random.text(2000, 500).repeat(100));
    server.put("in/table.csv", "id,text\n1,w1 w2\n");
    server.put("in/picture", vec![0; 3000]);
    server.put("in/.hidden", "never read");
    server.put("input-of-others", "never read");
    // More than one page of a listing.
    (0..1010).for_each(|number| server.put(&format!("in/many/{number}"), random.text(1, 500)));
    server.download("in");
    server.run("s3://bucket/in --processes 2 --out objects", 0, &["as binary: s3://bucket/in/picture", "as hidden"]);
    server.scratch.ok("run in --out files");
    assert_eq!(server.scratch.history("objects"), server.scratch.history("files"));
    server.put("rows", std::fs::read(server.scratch.path("files/epochs/000000/snapshot.parquet")).unwrap());
    server.run("s3://bucket/rows --text-field key --out rows", 0, &[]);
    assert_eq!(server.scratch.epochs("rows", "records"), server.scratch.epochs("files", "keys"));
    server.run("s3://bucket/in/table.csv --weights rarity --out one", 0, &["Read 1 record"]);
}

#[test]
fn an_object_that_is_replaced_is_a_changed_file() {
    let (server, mut random) = (Server::new(), Random::new(1));
    let (first, call) = (random.text(100, 500), "s3://bucket/in/ --resume --out run");
    for (text, read) in [
        (first.clone(), "Read 100 "),
        (first.clone() + &random.text(7, 500), "Read 7 "),
        (random.text(30, 9000), "Read 30 "),
    ] {
        server.put("in/latest", text);
        server.run(call, 0, &[read]);
    }
    server.put("in/other", first.replace('w', "v"));
    server.run(call, 0, &["Read 100 "]);
    server.put("in/other", first.replace('w', "v").replacen('v', "x", 1));
    server.run(call, 1, &["has changed", "--retire s3://bucket/in/other"]);
    server.run(&format!("{call} --retire s3://bucket/in/other"), 0, &["Nothing new"]);
}

#[test]
fn a_refusal_is_named() {
    let server = Server::new();
    server.run("s3://no-such-bucket/in --out run", 1, &["no such bucket"]);
    server.run("s3://bucket/nothing --out run", 1, &["no object at or below", "is empty"]);
    let ran = Ran::from(
        server
            .command("s3://bucket/in --follow --epoch file --out run")
            .env("AWS_SECRET_ACCESS_KEY", "wrong-dummy")
            .output()
            .unwrap(),
    );
    assert!(ran.code == Some(1) && ran.err.contains("AWS_ variables") && !ran.err.contains("wrong-dummy"), "{ran:?}");
}

#[test]
fn a_large_file_is_published_in_parts() {
    let server = Server::new();
    server.scratch.write("text", (0..20_000).map(|number| format!("a{number} b{number}\n")).collect::<String>());
    server.run("text --min-count 1 --bits 4096 --search none --publish s3://bucket/copy --out run", 0, &[]);
    server.download("copy");
    let [copy, own] = ["copy", "run"]
        .map(|run| std::fs::read(server.scratch.path(run).join("epochs/000000/snapshot.parquet")).unwrap());
    assert!(own.len() > 17 << 20 && copy == own);
}

#[test]
fn publishing_catches_up_after_an_outage_and_a_crash() {
    let (mut server, mut random) = (Server::new(), Random::new(1));
    let call = "- --epoch records:100 --store changes --keep-epochs 1 --publish s3://bucket/copy --resume --out run";
    let mut running = Running::start(server.command(call).stdin(Stdio::piped()));
    let (mut pipe, log) =
        (running.child().stdin.take().unwrap(), BufReader::new(running.child().stderr.take().unwrap()));
    pipe.write_all(random.text(100, 200).as_bytes()).unwrap();
    wait_until("the first epoch is copied", || {
        server.download("copy");
        records(&server.scratch, "copy") == 100
    });
    server.process = None;
    pipe.write_all(random.text(300, 200).as_bytes()).unwrap();
    assert!(log.lines().any(|line| line.unwrap().contains("cannot write s3://bucket/copy/")));
    wait_until("the run has gone on", || server.scratch.epochs("run", "index").last().is_some_and(|index| *index == 3));
    drop(running);

    server.start();
    server.run(call, 0, &[]);
    server.download("copy");
    assert_eq!((records(&server.scratch, "copy"), server.scratch.epochs("run", "index")), (400, vec![3.into()]));
    assert!(server.scratch.result("copy") == server.scratch.result("run"));
    assert_eq!(server.scratch.rows("similar copy w1").len(), 10);

    server.scratch.write("text", random.text(10, 200));
    server.run("text --publish s3://bucket/copy --out other", 1, &["another run"]);
    server.put("text", random.text(10, 200));
    server.run("s3://bucket --out all", 0, &["the folder of a run: s3://bucket/copy/", "Read 10 records"]);
}
