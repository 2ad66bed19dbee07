//! Times the same records from files, from a bucket and from a topic, in turns. Both servers run on loopback, and so
//! share this machine's cores with the job.
//!
//! ```sh
//! MINIO=$(bash .ci/servers) cargo bench --all-features --bench remote -- TEXT
//! ```

use std::error::Error;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use object_store::aws::AmazonS3Builder;
use object_store::{ObjectStore, ObjectStoreExt};
use rdkafka::ClientConfig;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

/// The mock keeps 5 MB of a partition, so the text is cut into parts that stay under that.
const PART_BYTES: usize = 4_000_000;
const TURNS: usize = 5;
const KEY: &str = "dummy-key";
const SECRET: &str = "dummy-secret";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn parts(mut text: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    while !text.is_empty() {
        let end =
            text.bytes().skip(PART_BYTES).position(|byte| byte == b'\n').map_or(text.len(), |at| PART_BYTES + at + 1);
        parts.push(&text[..end]);
        text = &text[end..];
    }
    parts
}

/// Returns the server and its endpoint.
fn fill_bucket(folder: &Path, parts: &[&str]) -> Result<(Server, String)> {
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
    std::fs::create_dir_all(folder.join("minio/bucket"))?;
    let mut command = Command::new(std::env::var("MINIO").or(Err("set MINIO to the path of minio"))?);
    command.args(["server", "minio", "--quiet", "--certs-dir", "certs", "--address", &address]).current_dir(folder);
    command.envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CALLHOME_ENABLE", "off")]);
    command.envs([("MINIO_ROOT_USER", KEY), ("MINIO_ROOT_PASSWORD", SECRET)]);
    let (server, endpoint) = (Server(command.stdout(Stdio::null()).spawn()?), format!("http://{address}"));
    let store = AmazonS3Builder::new().with_endpoint(&endpoint).with_allow_http(true).with_bucket_name("bucket");
    let store = store.with_access_key_id(KEY).with_secret_access_key(SECRET).build()?;
    tokio::runtime::Runtime::new()?.block_on(async {
        // The client tries again until the server is up.
        store.list_with_delimiter(None).await?;
        for (number, part) in parts.iter().enumerate() {
            store.put(&format!("text/{number}").into(), part.to_string().into()).await?;
        }
        Ok((server, endpoint))
    })
}

fn fill_topic(address: &str, parts: &[&str]) -> Result<()> {
    let producer: BaseProducer = ClientConfig::new().set("bootstrap.servers", address).create()?;
    for (part, partition) in parts.iter().zip(0..) {
        for line in part.lines().filter(|line| !line.trim().is_empty()) {
            producer
                .send(BaseRecord::<(), _>::to("text").partition(partition).payload(line))
                .map_err(|error| error.0)?;
        }
        producer.flush(Duration::from_secs(60))?;
    }
    Ok(())
}

/// The seconds of a whole run, and its signatures.
fn time(folder: &Path, input: &str, endpoint: &str) -> Result<(f64, Vec<u8>)> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_streamsig"));
    command.args(["run", input, "--format", "text", "--search", "none", "--quiet", "--out", "run"]).current_dir(folder);
    command.env_clear().envs([
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_ACCESS_KEY_ID", KEY),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
    ]);
    let began = Instant::now();
    if !command.env("AWS_EC2_METADATA_DISABLED", "true").status()?.success() {
        return Err(format!("the run of {input} has failed").into());
    }
    let result = (began.elapsed().as_secs_f64(), std::fs::read(folder.join("run/epochs/000000/snapshot.parquet"))?);
    std::fs::remove_dir_all(folder.join("run"))?;
    Ok(result)
}

fn main() -> Result<()> {
    let text =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).ok_or("give a file of plain text")?;
    let (text, scratch) = (std::fs::read_to_string(text)?, tempfile::tempdir()?);
    let (parts, folder) = (parts(&text), scratch.path());
    std::fs::create_dir(folder.join("files"))?;
    for (number, part) in parts.iter().enumerate() {
        std::fs::write(folder.join(format!("files/{number}")), part)?;
    }
    let ((_server, endpoint), cluster) = (fill_bucket(folder, &parts)?, MockCluster::new(1)?);
    cluster.create_topic("text", i32::try_from(parts.len())?, 1)?;
    fill_topic(&cluster.bootstrap_servers(), &parts)?;

    let inputs = ["files".into(), "s3://bucket/text".into(), format!("kafka://{}/text", cluster.bootstrap_servers())];
    let (mut seconds, mut signatures) = ([const { Vec::new() }; 3], None);
    for (side, input) in (0..TURNS).flat_map(|_| inputs.iter().enumerate()) {
        let (took, found) = time(folder, input, &endpoint)?;
        if *signatures.get_or_insert_with(|| found.clone()) != found {
            return Err(format!("{input} gives other signatures than the files").into());
        }
        seconds[side].push(took);
    }
    seconds.iter_mut().for_each(|turns| turns.sort_by(f64::total_cmp));
    println!(
        "| {} parts of 4 MB from | median of {TURNS} turns | share of the rate of files |\n| --- | --- | --- |",
        parts.len()
    );
    for (name, turns) in ["files", "a bucket", "a topic"].into_iter().zip(&seconds) {
        println!("| {name} | {:.1} s | {:.2} |", turns[TURNS / 2], seconds[0][TURNS / 2] / turns[TURNS / 2]);
    }
    Ok(())
}
