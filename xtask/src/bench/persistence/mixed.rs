//! A data set of every type, in small and large keys, with numbers and with text.

use std::slice;

use anyhow::Result;
use russet_tests::Server;

use crate::bench::pipeline::Pipeline;
use crate::bench::shape::{DataType, Scores, Shape};
use crate::bench::words::Content;

/// Each shape takes about so many bytes in the leaner peer, which makes some 200 MB in all.
const SHAPE_BYTES: usize = 6 << 20;
const STRING_CONTENTS: [Content; 4] = [
    Content::Ids,
    Content::ShortText,
    Content::Text(100),
    Content::Text(2_000),
];
const COLLECTIONS: [DataType; 5] = [
    DataType::List,
    DataType::Set,
    DataType::Hash,
    DataType::SortedSet(Scores::Fractional),
    DataType::Stream,
];
const COLLECTION_LENS: [usize; 3] = [10, 100, 10_000];
const MEMBER_CONTENTS: [Content; 2] = [Content::Ids, Content::ShortText];

pub(super) fn fill(server: &Server) -> Result<()> {
    let mut pipeline = Pipeline::connect(slice::from_ref(server))?;
    let mut next_key = 0;
    for shape in shapes() {
        let keys = next_key..next_key + shape.keys_in(SHAPE_BYTES);
        next_key = keys.end;

        for key in keys {
            for members in shape.requests() {
                shape.add(&mut pipeline.batch, key, members);
                pipeline.send_if_full()?;
            }
        }
    }

    pipeline.finish()?;
    Ok(())
}

fn shapes() -> Vec<Shape> {
    let mut shapes = Vec::new();
    for content in STRING_CONTENTS {
        shapes.push(Shape {
            data_type: DataType::String,
            len: 1,
            content,
        });
    }

    for data_type in COLLECTIONS {
        for len in COLLECTION_LENS {
            for content in MEMBER_CONTENTS {
                shapes.push(Shape {
                    data_type,
                    len,
                    content,
                });
            }
        }
    }
    shapes
}
