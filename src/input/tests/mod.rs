//! Tests of whole readers, from bytes to records.
