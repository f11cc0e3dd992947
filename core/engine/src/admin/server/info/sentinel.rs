//! The section of `INFO` that only a sentinel has.

use super::Report;
use crate::context::Context;

pub(super) fn describe(cx: &Context, report: &mut Report) {
    let Some(sentinel) = &cx.sentinel else {
        return;
    };

    for (name, value) in sentinel.info_fields(cx.clock.millis()).fields {
        report.add(name, value);
    }
    for (number, summary) in sentinel.master_summaries().enumerate() {
        report.add(("master", number), summary);
    }
}
