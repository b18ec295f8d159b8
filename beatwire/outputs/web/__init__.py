"""The live page. Browsers ask for what they lack, so nothing ever queues for a slow one."""
