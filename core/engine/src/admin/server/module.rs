//! `MODULE`, and the command by which replicas and the append-only file get modules' values.

use russet_command::SuspendingHandler;
use russet_db::BlobEdit;
use russet_store::Blob;

use crate::admin::prelude::*;
use crate::modules::{self, Modules};

/// Declares a subcommand that loads or unloads a module, which `enable-module-command` guards.
const fn protected(name: &'static str, arity: i32, handler: SuspendingHandler<Context>) -> Command {
    Command::suspending(name, arity, handler)
        .flags(&[ADMIN, NOSCRIPT, NO_ASYNC_LOADING])
        .traits(&[Traits::PROTECTED])
}

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::container("module")
        .since("4.0.0")
        .summary("Manages modules."),
    Command::server("module|list", 2, module_list)
        .flags(&[ADMIN, NOSCRIPT])
        .tips(UNORDERED)
        .since("4.0.0")
        .summary("Describes the modules that are loaded."),
    protected("module|load", -3, load)
        .since("4.0.0")
        .syntax("path [argument [argument ...]]")
        .summary("Loads a module."),
    protected("module|loadex", -3, loadex)
        .since("7.0.0")
        .syntax("path [CONFIG name value] [ARGS argument [argument ...]]")
        .summary(
            "Loads a module, which gets each name and value as two arguments, ahead of the \
             others.",
        ),
    protected("module|unload", 3, unload)
        .since("4.0.0")
        .syntax("name")
        .summary("Takes a module's commands away, and keeps its values."),
    Command::help("module|help", "5.0.0"),
    Command::data("modulewrite", -4, modulewrite)
        .flags(&[WRITE, DENYOOM])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .keys(UPDATES_KEY)
        .since("7.2.0")
        .syntax("key type length [offset bytes [offset bytes ...]]")
        .summary(
            "Resizes a module's value and overwrites parts of it. Only Russet has this, for \
             logs and replicas.",
        ),
];

fn module_list(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    list(&cx.modules, reply)
}

/// Describes the modules that are loaded, for `MODULE LIST` and `HELLO`.
pub(in crate::admin) fn list(modules: &Modules, reply: &mut Reply) -> Outcome {
    reply.array(modules.iter().len());

    for module in modules.iter() {
        let arguments = module.arguments.iter().map(Vec::as_slice);

        reply.map(4);
        reply.put("name").put(&*module.manifest.name);
        reply.put("ver").put(i64::from(module.manifest.version));
        reply.put("path").put(&*module.path);
        reply.put("args").send_all(Aggregate::Array, arguments)?;
    }
    Ok(())
}

fn load(cx: &mut Context, args: Args) -> Progress {
    load_with(cx, args[2], &args[3..])
}

fn loadex(cx: &mut Context, args: Args) -> Progress {
    let mut options = Options(&args[3..]);
    let mut arguments = Vec::new();

    while let Some(option) = options.next() {
        match &*option.keyword() {
            b"CONFIG" => {
                let name = options.value()?;
                let value = options.value()?;
                arguments.extend([name, value]);
            }
            b"ARGS" => arguments.extend(&mut options),
            _ => return Err(Error::SYNTAX),
        }
    }
    load_with(cx, args[2], &arguments)
}

fn load_with(cx: &mut Context, path: &[u8], arguments: Args) -> Progress {
    let arguments = arguments.iter().map(|word| word.to_vec()).collect();

    modules::load(cx, path, arguments).then(cx, |cx, loaded| {
        if let Err(cause) = loaded {
            let prefix = "ERR Error loading the extension: ";
            return Err(Error::quoting(prefix, cause.to_string().as_bytes(), ""));
        }
        finished(cx.reply.ok())
    })
}

fn unload(cx: &mut Context, args: Args) -> Progress {
    let Some(id) = cx.modules.named(args[2]) else {
        return Err(Error::new(
            "ERR Error unloading module: no such module with that name",
        ));
    };
    modules::unload(cx, id).on_success(cx, |cx, ()| finished(cx.reply.ok()))
}

fn modulewrite(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let type_name = args[2];
    let size = args[3].at_least(0, Error::NEGATIVE)?;
    let (pairs, unpaired) = args[4..].as_chunks();
    if !unpaired.is_empty() || !russet_codec::is_module_name(type_name) {
        return Err(Error::SYNTAX);
    }

    let mut patches = Vec::with_capacity(pairs.len());
    for &[offset, bytes] in pairs {
        let last_offset = size - bytes.len() as i64;
        let offset = offset.integer_in(0..=last_offset)?;
        patches.push((offset as usize, bytes));
    }

    let stored_size = db.peek(key)?.map_or(0, Blob::size);
    let size = db.blob_size(size as u64, stored_size)?;

    // All of the stored value that fits in the new size is kept.
    let edit = BlobEdit {
        type_name,
        kept: size,
        size,
        patches,
    };
    let event = KeyspaceEvent::new(EventClass::Module, "modulewrite");
    db.write_blob(key, event, &edit)?;
    reply.ok()
}
