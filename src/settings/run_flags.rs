//! How a run is carried out. None of this changes a result, and none of it is stored.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Interval, LogFormat, SettingsError};

macro_rules! run_flags {
    ($($heading:literal { $($(#[$meta:meta])* $name:ident: $type:ident $(<$item:ident>)?;)* })*) => {
        #[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub struct RunFlags {
            $($($(#[$meta])* #[arg(long, help_heading = $heading)] pub $name: Option<$type $(<$item>)?>,)*)*
        }

        impl RunFlags {
            /// These, and for the rest `others`.
            pub fn or(self, others: Self) -> Self {
                Self { $($($name: self.$name.or(others.$name),)*)* }
            }
        }
    };
}

run_flags! {
    "Running" {
        /// The run folder
        #[arg(short, value_name = "DIR")]
        out: PathBuf;
        /// Go on with the run in DIR: skip what was read and add what is new
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        resume: bool;
        /// Keep watching the inputs for new files, lines, objects and messages
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        follow: bool;
        /// With --resume: keep what was counted of this input or folder, and expect no more of it. May be repeated
        #[arg(value_name = "PATH")]
        retire: Vec<PathBuf>;
        /// Copy each finished epoch to s3://BUCKET/PREFIX, its manifest last
        #[arg(value_name = "URL")]
        publish: String;
        /// A file of librdkafka properties for kafka:// inputs, such as those of TLS and SASL
        #[arg(value_name = "FILE")]
        kafka_config: PathBuf;
        /// Threads in each process [default: the cores of the smallest machine]
        #[arg(value_name = "N")]
        workers: usize;
        /// The time between checkpoints [default: 60s]
        #[arg(value_name = "TIME")]
        checkpoint_every: Interval;
        /// Serve Prometheus metrics at this address, such as 127.0.0.1:9100
        #[arg(value_name = "ADDR")]
        metrics: String;
        /// How notices are written to standard error [default: text]
        #[arg(value_name = "FORMAT")]
        log_format: LogFormat;
        /// Print only errors
        #[arg(short, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        quiet: bool;
    }
    "Clusters of processes" {
        /// Start N processes on this machine [default: 1]
        #[arg(value_name = "N")]
        processes: usize;
        /// A host:port line for each process of a cluster
        #[arg(value_name = "FILE")]
        hosts: PathBuf;
        /// Which line of --hosts this process is, from 0
        #[arg(value_name = "I")]
        process: usize;
        /// The secret that peers prove to each other [default: the variable STREAMSIG_SECRET]
        #[arg(value_name = "FILE")]
        secret_file: PathBuf;
        /// How long to wait for all peers at the start [default: 60s]
        #[arg(value_name = "TIME")]
        connect_timeout: Interval;
        /// How long a peer may be silent before the run ends [default: 20s]
        #[arg(value_name = "TIME")]
        peer_timeout: Interval;
    }
}

impl RunFlags {
    pub fn checkpoint_interval(&self) -> Duration {
        self.checkpoint_every.map_or(Duration::from_secs(60), |interval| interval.0)
    }

    pub fn connect_limit(&self) -> Duration {
        self.connect_timeout.map_or(Duration::from_secs(60), |interval| interval.0)
    }

    pub fn silence_limit(&self) -> Duration {
        self.peer_timeout.map_or(Duration::from_secs(20), |interval| interval.0)
    }

    /// Refuses the flags that only the command can carry out.
    pub fn check_embedded(&self) -> Result<(), SettingsError> {
        let rules = [
            (
                self.processes.is_none_or(|n| n == 1),
                "'processes' starts copies of the command; give 'workers', or 'hosts' and 'process'",
            ),
            (self.metrics.is_none(), "'metrics' is served by the command; a job reports its progress as events"),
            (
                self.log_format.is_none() && self.quiet.is_none(),
                "a job prints nothing, so it takes no 'log-format' or 'quiet'",
            ),
        ];
        rules.into_iter().find(|rule| !rule.0).map_or(Ok(()), |rule| Err(SettingsError(rule.1.into())))
    }

    pub fn validated(self) -> Result<Self, SettingsError> {
        let rules = [
            (self.workers.is_none_or(|n| (1..=1024).contains(&n)), "--workers takes a number from 1 to 1024"),
            (self.processes.is_none_or(|n| (1..=256).contains(&n)), "--processes takes a number from 1 to 256"),
            (self.hosts.is_some() == self.process.is_some(), "--hosts and --process go together"),
            (self.hosts.is_none() || self.processes.is_none(), "give --processes or --hosts, not both"),
            (self.retire.is_none() || self.resume == Some(true), "--retire needs --resume"),
            (self.publish.as_ref().is_none_or(|url| url.starts_with("s3://")), "--publish takes s3://BUCKET/PREFIX"),
            (self.silence_limit().as_millis() >= 500, "--peer-timeout takes at least 500ms"),
        ];
        rules.into_iter().find(|rule| !rule.0).map_or(Ok(self), |rule| Err(SettingsError(rule.1.into())))
    }
}
