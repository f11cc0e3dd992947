//! What the options ask of the host's process: its title, its pages and its OOM score.

use russet_config::{OomScore, OomScoreValues, template};
use russet_interface::{ProcessStep, Task};
use russet_runtime::{TaskFailure, Then, done, perform};

use crate::context::{Context, OperatorError, Progress};

/// The furthest that Linux lets a score be adjusted, in either direction.
const MAX_OOM_ADJUSTMENT: i32 = 1000;
const LOGO: [&str; 6] = [
    r"      ,/",
    r"  .-''|''-.",
    r" /  .   .  \",
    r"|  .  .   . |   R u s s e t",
    r" \   .  .  /",
    r"  '-.___.-'",
];

/// Does what is asked for only at the start. An option that the host cannot follow is turned off,
/// with a warning, so that it reports what happens.
pub(crate) fn start_up(cx: &mut Context) -> Progress<(), OperatorError> {
    if cx.config.always_show_logo {
        for line in LOGO {
            cx.log.notice(line);
        }
    }

    disable_huge_pages(cx).on_success(cx, |cx, ()| set_title(cx))
}

/// Follows a change of options.
pub(crate) fn reconfigure(cx: &mut Context) -> Progress<(), OperatorError> {
    let wanted = oom_adjustment(cx);
    if wanted == cx.tuning.oom_adjustment {
        return set_title(cx);
    }

    perform(oom_task(cx, wanted), move |cx: &mut Context, result| {
        if let Err(cause) = result {
            let message = format_args!("Failed to set current oom_score_adj: {cause}");
            return Err(OperatorError::new(message));
        }
        cx.tuning.oom_adjustment = wanted;
        set_title(cx)
    })
}

/// Keeps the OOM score that of the server's role.
pub(crate) fn step(cx: &mut Context) {
    let wanted = oom_adjustment(cx);
    if wanted == cx.tuning.oom_adjustment || cx.exit.is_some() {
        return;
    }

    // A failure is not tried again until another score is wanted.
    cx.tuning.oom_adjustment = wanted;
    let work = perform(oom_task(cx, wanted), |cx, result| {
        if let Err(cause) = result {
            warn(cx, "oom-score-adj", &cause);
        }
        done(())
    });
    cx.carry_out(work);
}

/// Tells the operator that the host could not follow an option.
pub(super) fn warn(cx: &mut Context, option: &str, cause: &TaskFailure) {
    cx.log.warning(format_args!(
        "WARNING: the option '{option}' could not be put into effect: {cause}"
    ));
}

fn oom_adjustment(cx: &Context) -> Option<i32> {
    let base = match cx.config.oom_score_adj {
        OomScore::Untouched => return None,
        OomScore::Relative => cx.process.oom_score_adjustment,
        OomScore::Absolute => 0,
    };

    let OomScoreValues {
        master, replica, ..
    } = cx.config.oom_score_adj_values;
    let is_replica = cx.replication.is_replica();
    let change = if is_replica { replica } else { master };
    Some((base + change).clamp(-MAX_OOM_ADJUSTMENT, MAX_OOM_ADJUSTMENT))
}

fn oom_task(cx: &Context, adjustment: Option<i32>) -> Task {
    let adjustment = adjustment.unwrap_or(cx.process.oom_score_adjustment);
    Task::Process(ProcessStep::AdjustOomScore(adjustment))
}

fn disable_huge_pages(cx: &mut Context) -> Progress<(), OperatorError> {
    if !cx.config.disable_thp {
        return done(());
    }

    let task = Task::Process(ProcessStep::DisableHugePages);
    perform(task, |cx: &mut Context, result| {
        if let Err(cause) = result {
            cx.config.disable_thp = false;
            warn(cx, "disable-thp", &cause);
        }
        done(())
    })
}

fn set_title(cx: &mut Context) -> Progress<(), OperatorError> {
    if !cx.config.set_proc_title {
        return done(());
    }
    let title = title(cx);
    if cx.tuning.title.as_ref() == Some(&title) {
        return done(());
    }

    cx.tuning.title = Some(title.clone());
    let task = Task::Process(ProcessStep::SetTitle(title));
    perform(task, |cx: &mut Context, result| {
        if let Err(cause) = result {
            cx.config.set_proc_title = false;
            warn(cx, "set-proc-title", &cause);
        }
        done(())
    })
}

fn title(cx: &Context) -> String {
    let config = &cx.config;
    let host = config.bind.first().map_or("*", String::as_str);
    let listen_address = match (config.port, config.tls_port) {
        (0, 0) => format!("unixsocket:{}", config.unixsocket),
        (0, port) | (port, _) => format!("{host}:{port}"),
    };
    let server_mode = match (config.cluster_enabled, &cx.sentinel) {
        (true, _) => "[cluster]",
        (_, Some(_)) => "[sentinel]",
        _ => "",
    };

    let values = template::Values {
        title: &cx.process.name,
        listen_address: &listen_address,
        server_mode,
        config_file: cx.config_path.as_deref().unwrap_or("-"),
        port: config.port,
        tls_port: config.tls_port,
        unix_socket: &config.unixsocket,
    };
    template::expand(&config.proc_title_template, &values).unwrap_or_default()
}
