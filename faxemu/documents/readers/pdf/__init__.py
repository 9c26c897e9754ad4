"""PDF files. qpdf reads their objects, to check them and to settle annotations; PDFium draws."""
