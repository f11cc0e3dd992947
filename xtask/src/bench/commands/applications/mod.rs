//! The applications whose requests depend on the replies, and so cannot be written as workloads.

mod cache;
mod queue;

use std::process::Command;

use anyhow::Result;
use russet_tests::{Kind, python};

use self::cache::Cache;
use self::queue::JobQueue;
use super::measure::Load;

pub(super) const FAMILY: &str = "applications";

pub(super) const ALL: [Application; 4] = [
    Application::BullMq,
    Application::Celery,
    Application::LruCache,
    Application::LfuCache,
];

#[derive(Clone, Copy)]
pub(super) enum Application {
    BullMq,
    Celery,
    LruCache,
    LfuCache,
}

impl Application {
    pub(super) fn title(self) -> &'static str {
        match self {
            Self::BullMq => "BullMQ job",
            Self::Celery => "Celery task",
            Self::LruCache => "cache Zipf allkeys-lru",
            Self::LfuCache => "cache Zipf allkeys-lfu",
        }
    }

    pub(super) fn start(self, kind: Kind) -> Result<Box<dyn Load>> {
        let folder = super::folder().join("applications");
        Ok(match self {
            Self::BullMq => {
                let mut node = Command::new("node");
                node.arg(folder.join("bullmq_jobs.mjs"));
                Box::new(JobQueue::start(kind, node)?)
            }
            Self::Celery => {
                let mut python = Command::new(python());
                python.arg(folder.join("celery_tasks.py"));
                Box::new(JobQueue::start(kind, python)?)
            }
            Self::LruCache => Box::new(Cache::start(kind, "allkeys-lru")?),
            Self::LfuCache => Box::new(Cache::start(kind, "allkeys-lfu")?),
        })
    }
}
