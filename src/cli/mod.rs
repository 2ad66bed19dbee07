//! Arguments and printing, a file for each command.

mod clean;
mod clusters;
mod compare;
mod completions;
mod demo;
mod drift;
mod eval;
mod export;
mod failure;
mod first_stories;
mod generate;
mod info;
mod jobs;
mod log;
mod matches;
mod merge;
mod metrics_server;
mod output;
mod pairs;
mod passages;
mod periods;
mod progress;
mod reading;
mod report;
mod run;
mod similar;
mod vectors;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;

const EXAMPLES: &str = "\
Examples:
  streamsig demo
  streamsig run news/ --epoch month --out run
  streamsig similar run Monday

`streamsig COMMAND --help` has the options and examples of each command.";

/// Locality-sensitive signatures and similar pairs for the words, authors or documents of a stream
#[derive(Parser)]
#[command(name = "streamsig", version, after_help = EXAMPLES, max_term_width = 120)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(Box<run::Args>),
    Jobs(jobs::Args),
    Similar(similar::Args),
    Compare(compare::Args),
    Pairs(pairs::Args),
    Clusters(clusters::Args),
    Clean(clean::Args),
    Match(matches::Args),
    Drift(drift::Args),
    FirstStories(first_stories::Args),
    Passages(passages::Args),
    Export(export::Args),
    Report(report::Args),
    Info(info::Args),
    Merge(merge::Args),
    Verify(verify::Args),
    Generate(generate::Args),
    Eval(Box<eval::Args>),
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> Result<(), Failure> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Run(args) => args.run(),
            Self::Jobs(args) => args.run(),
            Self::Similar(args) => args.run(),
            Self::Compare(args) => args.run(),
            Self::Pairs(args) => args.run(),
            Self::Clusters(args) => args.run(),
            Self::Clean(args) => args.run(),
            Self::Match(args) => args.run(),
            Self::Drift(args) => args.run(),
            Self::FirstStories(args) => args.run(),
            Self::Passages(args) => args.run(),
            Self::Export(args) => args.run(),
            Self::Report(args) => args.run(),
            Self::Info(args) => args.run(),
            Self::Merge(args) => args.run(),
            Self::Verify(args) => args.run(),
            Self::Generate(args) => args.run(),
            Self::Eval(args) => args.run(),
            Self::Completions(args) => args.run(),
        }
    }
}

/// The whole of the `streamsig` command. It is public only so that the binary can call it.
pub fn command_line() -> ExitCode {
    // A file that outgrows `ulimit -f` is then an error like a full disk, and not the end of the process.
    let _ = signal_hook::flag::register(
        signal_hook::consts::SIGXFSZ,
        std::sync::Arc::<std::sync::atomic::AtomicBool>::default(),
    );
    let command = Arguments::parse().command;
    match failure::check_environment().and_then(|()| command.run()) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Usage(message)) => {
            log::error(&message);
            ExitCode::from(2)
        }
        Err(Failure::Other(message)) => {
            log::error(&message);
            ExitCode::FAILURE
        }
    }
}
