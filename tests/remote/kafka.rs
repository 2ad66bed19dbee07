//! Topics, on librdkafka's mock cluster.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};

use crate::common::{Scratch, posts, wait_until};
use crate::feed::{killed_ten_times, records};

const DAY: i64 = 86_400_000;

struct Broker {
    producer: BaseProducer,
    cluster: MockCluster<'static, DefaultProducerContext>,
    url: String,
}

fn producer(address: &str) -> BaseProducer {
    assert!(address.starts_with("127.0.0.1:"));
    ClientConfig::new().set("bootstrap.servers", address).set("linger.ms", "1").create().unwrap()
}

impl Broker {
    fn new(partitions: i32) -> Self {
        let cluster = MockCluster::new(1).unwrap();
        let address = cluster.bootstrap_servers();
        cluster.create_topic("posts", partitions, 1).unwrap();
        Self { producer: producer(&address), cluster, url: format!("kafka://{address}/posts") }
    }

    fn send<'a>(&self, partition: i32, millis: i64, messages: impl IntoIterator<Item = &'a str>) {
        for message in messages {
            self.producer
                .send(BaseRecord::<(), _>::to("posts").partition(partition).timestamp(millis).payload(message))
                .unwrap();
        }
        self.producer.flush(Duration::from_secs(60)).unwrap();
    }
}

#[test]
fn a_followed_topic_that_is_killed_ten_times_gives_the_signatures_of_a_file() {
    let (scratch, broker, mut turn) = (Scratch::new(), Broker::new(4), 0);
    // The last partition stays idle.
    killed_ten_times(
        &scratch,
        |flags| scratch.start(&format!("run {} {flags}", broker.url)),
        |lines| {
            turn += 1;
            broker.send(turn % 3, DAY, lines.iter().copied());
        },
    );
}

#[test]
fn a_topic_is_read_to_its_end_with_one_answer_and_goes_on_from_there() {
    let (scratch, broker, text) = (Scratch::new(), Broker::new(3), posts(1, 900, 3));
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    (0..2).for_each(|partition| broker.send(partition, DAY, lines[300 * partition as usize..][..300].iter().copied()));
    scratch.write("file.jsonl", &text);
    let jobs =
        ["--epoch records:250", "--epoch day --time-field date --key doc", "--weights rarity --reference file.jsonl"];
    for (number, job) in jobs.iter().enumerate() {
        scratch.ok(&format!("run {} {job} --workers 1 --out one{number}", broker.url));
        scratch.ok(&format!("run {} {job} --processes 2 --out two{number}", broker.url));
        assert_eq!(scratch.history(&format!("one{number}")), scratch.history(&format!("two{number}")), "{job}");
    }
    broker.send(2, DAY, lines[600..].iter().copied());
    for (number, job) in jobs.iter().enumerate() {
        // Another address of the same cluster leads to the same partitions.
        scratch.ok(&format!(
            "run {} --resume --out two{number}",
            broker.url.replace("/posts", &format!(",{}/posts", broker.cluster.bootstrap_servers()))
        ));
        scratch.ok(&format!("run file.jsonl {job} --out file{number}"));
        assert!(scratch.ok(&format!("export two{number}")) == scratch.ok(&format!("export file{number}")), "{job}");
    }
    scratch.fails("merge one0 two0 --out merged", 1, &["the same input"]);
}

#[test]
fn a_message_is_one_record_and_its_timestamp_can_be_its_date() {
    let (scratch, broker) = (Scratch::new(), Broker::new(2));
    broker.send(0, 2 * DAY, ["a message\nof two lines", ""]);
    broker.send(1, DAY, ["an earlier one"]);
    scratch.ok(&format!("run {} --epoch day --key doc --out text", broker.url));
    assert_eq!(scratch.epochs("text", "label"), ["1970-01-02", "1970-01-03"]);
    assert_eq!(
        scratch.rows("export text").iter().map(|row| &row[0][broker.url.len()..]).collect::<Vec<_>>(),
        ["/0:0", "/1:0"]
    );

    let broker = Broker::new(1);
    broker.send(0, DAY, [r#"{"text":"a b"}"#, r#"{"text":"#, r#"{"text":"c"} {"text":"d"}"#, "[", r#"{"text":"e f"}"#]);
    scratch.fails(&format!("run {} --out json", broker.url), 1, &["posts/0, offset 1", "--on-bad-record skip"]);
    scratch.ok(&format!("run {} --on-bad-record skip --resume --out json", broker.url));
    assert_eq!((records(&scratch, "json"), scratch.read("json/rejects.jsonl").lines().count()), (2, 3));
}

/// The mock shows open and aborted transactions whatever the client asks for, so only committed ones can be tested.
#[test]
fn the_records_of_a_committed_transaction_are_read() {
    let (scratch, plain, wait) = (Scratch::new(), Broker::new(1), Duration::from_secs(60));
    plain.send(0, DAY, ["first message"]);
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", plain.cluster.bootstrap_servers()).set("transactional.id", "test");
    let broker = Broker { producer: config.create().unwrap(), ..plain };
    broker.producer.init_transactions(wait).unwrap();
    // The mock gives the marker of a commit no checksum, which also serves as a damaged batch below.
    scratch.write("properties", "check.crcs=false\n");
    let words = || {
        scratch.ok(&format!("run {} --kafka-config properties --min-count 1 --resume --out run", broker.url));
        scratch.rows("export run").into_iter().map(|mut row| row.remove(0)).collect::<Vec<_>>()
    };
    broker.producer.begin_transaction().unwrap();
    broker.send(0, DAY, ["committed message"]);
    broker.producer.commit_transaction(wait).unwrap();
    assert_eq!(words(), ["committed", "first", "message"]);
    scratch.fails(&format!("run {} --out checked", broker.url), 1, &["offset 2", "damaged"]);
}

#[test]
fn offsets_that_have_expired_are_named_and_can_be_given_up() {
    let (scratch, broker) = (Scratch::new(), Broker::new(1));
    let call = format!("run {} --search none --resume --out run", broker.url);
    broker.send(0, DAY, ["the first"]);
    scratch.ok(&call);
    // The mock keeps five megabytes of a partition.
    let long = "some words ".repeat(20_000);
    (0..30).for_each(|_| broker.send(0, DAY, [&*long]));
    scratch.fails(&call, 1, &["offsets 1 to", "expired", "--retire"]);
    scratch.ok(&format!("{call} --retire {}/0", broker.url));
    let kept = records(&scratch, "run");
    broker.send(0, DAY, ["the last"]);
    scratch.ok(&call);
    assert!((20..31).contains(&kept) && records(&scratch, "run") == kept + 1, "{kept}");
}

#[test]
fn a_broker_that_goes_away_is_waited_for() {
    let (scratch, broker) = (Scratch::new(), Broker::new(1));
    broker.send(0, DAY, ["one message"]);
    let mut running =
        scratch.start(&format!("run {} --follow --epoch wall:200ms --metrics 127.0.0.1:0 --out run", broker.url));
    let mut log = BufReader::new(running.child().stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = log.next().unwrap().split('/').nth(2).unwrap().to_owned();
    wait_until("the message is published", || records(&scratch, "run") == 1);
    broker.cluster.broker_down(1).unwrap();
    assert!(log.any(|line| line.contains("cannot read kafka://") && line.contains("trying again")));
    scratch.fails(&format!("run {} --out other", broker.url), 1, &["no broker answers"]);
    broker.cluster.broker_up(1).unwrap();
    let broker = Broker { producer: producer(&broker.cluster.bootstrap_servers()), ..broker };
    broker.send(0, DAY, ["another message"]);
    wait_until("the next message is published", || records(&scratch, "run") == 2);

    let (mut stream, mut page) = (std::net::TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    assert!(page.contains("\nstreamsig_kafka_lag_messages 0\n"));
}

#[test]
fn no_secret_of_the_properties_is_shown_or_stored() {
    let (scratch, broker) = (Scratch::new(), Broker::new(1));
    broker.send(0, DAY, ["one message"]);
    let login = "sasl.mechanism=PLAIN\nsasl.username=dummy\nsasl.password=hunter2\n";
    for (properties, code, words) in [
        ("hunter2\n".into(), 2, "line 1"),
        ("# a comment\nsasl.pasword=hunter2\n".into(), 2, "line 2"),
        ("security.protocol=hunter2\n".into(), 2, "line 1"),
        ("isolation.level=read_uncommitted\n".into(), 2, "read_committed"),
        // The mock speaks no TLS, which shows that the client tries to.
        (format!("security.protocol=SASL_SSL\n{login}"), 1, "cannot read kafka://"),
        (format!("debug=all\n{login}"), 0, "Read 1 record"),
    ] {
        scratch.write("properties", properties);
        let ran = scratch.run(&format!("run {} --kafka-config properties --out run", broker.url));
        assert!(ran.code == Some(code) && ran.err.contains(words) && !ran.err.contains("hunter2"), "{ran:?}");
    }
    for file in ["run.json", "checkpoint.json", "epochs/000000/manifest.json"] {
        assert!(!scratch.read(&format!("run/{file}")).contains("hunter2"));
    }
}
