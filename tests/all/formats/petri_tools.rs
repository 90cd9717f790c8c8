//! Nets mean what the tool that wrote them means.
